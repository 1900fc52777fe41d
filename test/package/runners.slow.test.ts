/** `shardrpc/testing` from the tarball under real test runners, with the samples and the config of its page. */
import assert from 'node:assert/strict';
import { cpSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after, before, describe, it } from 'node:test';
import { sampleOf } from '../docs/pages.js';
import { ROOT } from '../support/programs.js';
import { install, pack, pinned, run, snapshot, writeFiles } from './support.js';

const TOOLS = ['vitest', 'jest', 'typescript', '@types/node'];
const TRANSFORMERS = ['ts-jest@29', '@babel/preset-env@7', '@babel/preset-typescript@7'];
const JEST = 'node_modules/jest/bin/jest.js';
const SUITE_TESTS = 7;
const STRICT = { strict: true, target: 'ES2022', lib: ['ES2024', 'ESNext.Disposable'], skipLibCheck: true };

describe('unit tests with the package', () => {
  let scratch, project;
  before(async () => {
    scratch = mkdtempSync(join(tmpdir(), 'shardrpc-'));
    const tarball = await pack(await snapshot(join(scratch, 'repository')));
    project = await install(join(scratch, 'project'), tarball, ...TOOLS.map(pinned), ...TRANSFORMERS);
    cpSync(join(import.meta.dirname, 'runners'), project, { recursive: true });
    cpSync(join(ROOT, 'test/docs/context/testing/mail.ts'), join(project, 'mail.ts'));
    mkdirSync(join(project, 'bank'));
    for (const name of [
      'contract.ts',
      'signup.ts',
      'signup.test.ts',
      'caller.test.ts',
      'bank/account.test.ts',
    ])
      writeFiles(project, { [name]: sampleOf('testing', name) });
    // node:test gets this one compiled, so it must mount the compiled module.
    writeFiles(project, {
      'server.test.ts': sampleOf('testing', 'server.test.ts').replace('account.ts', 'account.js'),
    });
    for (const name of ['contract.ts', 'account.ts'])
      writeFiles(project, { [`bank/${name}`]: sampleOf('state', name) });
  });
  after(() => rmSync(scratch, { recursive: true, force: true }));

  const node = (...args) => run(project, process.execPath, ...args);

  function configure(type, options, files = {}) {
    writeFiles(project, {
      'package.json': JSON.stringify({ private: true, type }),
      'tsconfig.json': JSON.stringify({ compilerOptions: { ...STRICT, types: ['node'], ...options } }),
      ...files,
    });
  }

  /** For the JSON reporter that jest and vitest share. */
  function assertPassed({ stdout }, count) {
    const { numPassedTests, numTotalTests } = JSON.parse(stdout);
    assert.deepEqual([numPassedTests, numTotalTests], [count, count]);
  }

  it('type-check without casts', async () => {
    configure('module', { module: 'NodeNext', noEmit: true });
    assert.equal((await node('node_modules/typescript/bin/tsc')).stdout, '');
  });

  it('pass under vitest', async () => {
    configure('module', { module: 'NodeNext' });
    const files = ['vitest.spec.ts', 'signup.test.ts', 'caller.test.ts'];
    assertPassed(
      await node('node_modules/vitest/vitest.mjs', 'run', '--reporter=json', ...files),
      SUITE_TESTS + 3,
    );
  });

  async function compile() {
    configure('module', { module: 'NodeNext', outDir: 'out', noCheck: true });
    await node('node_modules/typescript/bin/tsc');
  }

  it('pass under jest with --experimental-vm-modules', async () => {
    await compile();
    const flags = ['--json', '--config={"transform":{}}', `--cacheDirectory=${join(scratch, 'cache')}`];
    assertPassed(
      await node('--experimental-vm-modules', JEST, ...flags, 'jest-modules.spec.js'),
      SUITE_TESTS,
    );
  });

  it('pass under node:test', async () => {
    await compile();
    const flags = ['--experimental-test-module-mocks', '--test', '--test-reporter=tap'];
    const { stdout } = await node(
      ...flags,
      'out/node.spec.js',
      'out/bank/account.test.js',
      'out/server.test.js',
    );
    assert.match(stdout, new RegExp(`^# pass ${SUITE_TESTS + 3}$`, 'm'));
  });

  for (const [transformer, type, options] of [
    ['babel-jest', 'commonjs', {}],
    ['babel-jest', 'module', {}],
    ['ts-jest', 'commonjs', { module: 'CommonJS' }],
    // As `nest new` has it.
    [
      'ts-jest',
      'commonjs',
      { module: 'NodeNext', moduleResolution: 'NodeNext', isolatedModules: true, outDir: 'dist' },
    ],
  ]) {
    it(`pass under jest with ${transformer}, the type ${type} and ${JSON.stringify(options)}`, async () => {
      configure(type, options, {
        'jest.config.cjs': sampleOf('testing', `jest.config.cjs, for ${transformer}`),
      });
      const flags = ['--json', '--detectOpenHandles', `--cacheDirectory=${join(scratch, 'cache')}`];
      const result = await node(JEST, ...flags, 'jest.spec.ts');
      assertPassed(result, SUITE_TESTS);
      assert.deepEqual(JSON.parse(result.stdout).openHandles, []);
    });
  }
});
