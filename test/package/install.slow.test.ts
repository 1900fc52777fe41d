import assert from 'node:assert/strict';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { after, before, describe, it } from 'node:test';
import { ROOT } from '../support/programs.js';
import { gitUrlOf, install, pack, pinned, run, snapshot, writeFiles } from './support.js';

const CONTRACT = `
import { method, service, t } from 'shardrpc';

export const Counter = service('demo.Counter', {
  add: method([t.string, t.i32], t.i32, { shardBy: 0 }),
});
`;

const HANDLERS = `{
  add(name, by) {
    const total = (totals.get(name) ?? 0) + by;
    totals.set(name, total);
    return total;
  },
}`;

// It never calls process.exit, so it ends only if nothing is left open.
const main = (handlers) => `
import { connect, createServer, withOptions } from 'shardrpc';
import { Counter } from './contract.js';

const server = createServer({ shards: 4 });
server.mount(Counter, new URL('./${handlers}', import.meta.url));
const { address } = await server.listen('127.0.0.1:0');

const client = await connect(address);
const counter = client.get(Counter);
const { signal } = new AbortController();
console.log(await counter.add('visits', 1));
console.log(await withOptions(counter, { timeoutMs: 60_000, signal }).add('visits', 1));
await client.close();
await server.close();
`;

const JAVASCRIPT = {
  'contract.js': CONTRACT,
  'counter.js': `const totals = new Map();\nexport default ${HANDLERS};`,
  'main.js': main('counter.js'),
};

const TYPESCRIPT = {
  'contract.ts': CONTRACT,
  'counter.ts': `
import type { Handlers } from 'shardrpc';
import type { Counter } from './contract.js';

const totals = new Map<string, number>();
export default ${HANDLERS} satisfies Handlers<typeof Counter>;
`,
  'main.ts': main('counter.ts'),
};

const MIXED = {
  'contract.js': CONTRACT,
  'counter.ts': TYPESCRIPT['counter.ts'],
  'main.js': main('counter.ts'),
};

const COMMONJS = {
  'contract.cjs': `
const { method, service, t } = require('shardrpc');

exports.Counter = service('demo.Counter', { add: method([t.string, t.i32], t.i32, { shardBy: 0 }) });
`,
  'counter.cjs': `const totals = new Map();\nmodule.exports = ${HANDLERS};`,
  'main.cjs': `
const { pathToFileURL } = require('node:url');
const { connect, createServer } = require('shardrpc');
const { Counter } = require('./contract.cjs');

const server = createServer({ shards: 2 });
server.mount(Counter, pathToFileURL(require.resolve('./counter.cjs')));
server.listen('127.0.0.1:0').then(async ({ address }) => {
  const client = await connect(address);
  console.log(await client.get(Counter).add('visits', 1));
  console.log(await client.get(Counter).add('visits', 1));
  await client.close();
  await server.close();
});
`,
};

const LOAD = `
const assert = require('node:assert/strict');
const required = require(process.argv[2]);
assert.notDeepEqual(Object.keys(required), []);
import(process.argv[2]).then((imported) => assert.deepEqual({ ...required }, { ...imported }));
`;

const tool = (name) => join(ROOT, 'node_modules/.bin', name);
const COUNTED = { stdout: '1\n2\n', stderr: '' };

describe('the package', () => {
  let scratch, repository;
  before(async () => {
    scratch = mkdtempSync(join(tmpdir(), 'shardrpc-'));
    repository = await snapshot(join(scratch, 'repository'));
  });
  after(() => rmSync(scratch, { recursive: true, force: true }));

  for (const [source, specifierOf] of [
    ['npm pack', pack],
    ['a git URL', gitUrlOf],
  ]) {
    describe(`installed from ${source}`, () => {
      let specifier, project;
      before(async () => {
        specifier = await specifierOf(repository);
        project = await install(mkdtempSync(join(scratch, 'project-')), specifier);
      });

      function programOf(files) {
        const folder = mkdtempSync(join(project, 'program-'));
        writeFiles(folder, files);
        return folder;
      }

      it('holds the build and the docs', () => {
        const files = readdirSync(join(project, 'node_modules/shardrpc'));
        for (const name of [
          'dist',
          'docs',
          'examples',
          'protocol.fbs',
          'CHANGELOG.md',
          'CONTRIBUTING.md',
          'LICENSE',
        ])
          assert(files.includes(name), `${name} is missing`);
        for (const name of ['lib', 'test', 'bench']) assert(!files.includes(name), `${name} is shipped`);
      });

      it('brings only piscina, flatbuffers and what they need', async () => {
        const { packages } = JSON.parse(
          readFileSync(join(project, 'node_modules/.package-lock.json'), 'utf8'),
        );
        const { stdout } = await run(project, 'npm', 'query', '#piscina *, #flatbuffers *');
        const needed = JSON.parse(stdout).map(({ location }) => location);
        const others = Object.keys(packages).filter((path) => !needed.includes(path));
        assert.deepEqual(others.map((path) => basename(path)).sort(), ['flatbuffers', 'piscina', 'shardrpc']);
      });

      it('runs the example as JavaScript, and the process exits by itself', async () => {
        assert.deepEqual(await run(programOf(JAVASCRIPT), process.execPath, 'main.js'), COUNTED);
      });

      it('runs the example as CommonJS', async () => {
        const { stdout } = await run(programOf(COMMONJS), process.execPath, 'main.cjs');
        assert.equal(stdout, '1\n2\n');
      });

      it('gives require() the same entry points as import', async () => {
        const { exports } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
        // shardrpc/otel awaits its optional peer at the top level, which require() cannot do.
        const entries = Object.keys(exports).filter(
          (path) => !['./otel', './protocol.fbs', './package.json'].includes(path),
        );
        const folder = programOf({ 'load.cjs': LOAD });
        for (const path of entries)
          await run(folder, process.execPath, 'load.cjs', `shardrpc${path.slice(1)}`);
      });

      const skip = Boolean(process.features.typescript) && 'this Node loads TypeScript by itself';
      it('gives the install command for a TypeScript handler module without tsx', { skip }, async () => {
        await assert.rejects(run(programOf(MIXED), process.execPath, 'main.js'), {
          code: 1,
          stderr: /counter\.ts is TypeScript.*npm install tsx/,
        });
      });

      describe('with tsx added', () => {
        before(() => install(project, pinned('tsx')));

        it('runs the example as TypeScript, and the process exits by itself', async () => {
          const folder = programOf(TYPESCRIPT);
          assert.deepEqual(await run(folder, process.execPath, '--import', 'tsx', 'main.ts'), COUNTED);
        });

        it('runs it through the tsx command', async () => {
          const tsx = join(project, 'node_modules/.bin/tsx');
          assert.deepEqual(await run(programOf(TYPESCRIPT), tsx, 'main.ts'), COUNTED);
        });

        it('loads a TypeScript handler module from a JavaScript program', async () => {
          assert.deepEqual(await run(programOf(MIXED), process.execPath, 'main.js'), COUNTED);
        });
      });

      if (specifierOf !== pack) return;
      it('passes publint', () => run(project, tool('publint'), 'run', specifier, '--strict'));

      // That rule takes require() of an ES module for an error, which it is not on the Nodes in `engines`.
      it('has declarations that resolve under every module resolution', () =>
        run(
          project,
          tool('attw'),
          specifier,
          '--ignore-rules',
          'cjs-resolves-to-esm',
          '--exclude-entrypoints',
          'protocol.fbs',
        ));

      it('exports the schema of the protocol, which is no module', async () => {
        const script = "fs.readFileSync(require.resolve('shardrpc/protocol.fbs'), 'utf8')";
        const { stdout } = await run(project, process.execPath, '-p', script);
        assert.match(stdout, /^table /m);
      });

      it('has declarations that accept the example and reject a wrong argument', async () => {
        const compilerOptions = {
          strict: true,
          noEmit: true,
          target: 'ES2022',
          module: 'NodeNext',
          types: ['node'],
          typeRoots: [join(ROOT, 'node_modules/@types')],
        };
        const folder = programOf({
          ...TYPESCRIPT,
          'main.ts': `${TYPESCRIPT['main.ts']}// @ts-expect-error\nawait counter.add('visits', '1');`,
          'tsconfig.json': JSON.stringify({ compilerOptions }),
        });
        const { stdout } = await run(folder, process.execPath, join(ROOT, 'node_modules/typescript/bin/tsc'));
        assert.equal(stdout, '');
      });
    });
  }
});
