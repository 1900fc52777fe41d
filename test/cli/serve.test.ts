import assert from 'node:assert/strict';
import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, it } from 'node:test';
import { transform } from 'esbuild';
import { method, service, t } from '../../lib/index.js';
import { failsWith, newClient, scratchFolder, until } from '../support/harness.js';
import { ROOT } from '../support/programs.js';
import { quickOrFull } from '../support/scale.js';
import { cli, printed, project, start } from './support.js';

const FILES = {
  'tsconfig.json': `\uFEFF{ // aliases
    "compilerOptions": { "strict": true, "module": "preserve", "target": "es2022", "lib": ["es2022"],
      "paths": { "@/*": ["./src/*"] } } }`,
  'src/step.ts': 'export const STEP = 2;',
  'src/api.ts': `
import type { i32 } from 'shardrpc';
import { STEP } from '@/step';

/**
 * @rpc demo.Math
 * @proc 100
 */
export function step(from: i32): i32 { return from + STEP; }

/** @rpc demo.Math */
export function same(value: string | number[]): string | number[] { return value; }

/** @rpc demo.Math */
export function divide(): i32 { throw new Error('no such table'); }

/** @rpc demo.Slow */
export async function slow(): Promise<string> {
  await new Promise((resolve) => setTimeout(resolve, 500));
  return 'done';
}`,
};

describe('serve', { concurrency: 2 }, () => {
  for (const type of quickOrFull(['module'], ['module', 'commonjs'])) {
    it(`serves a ${type} project with path aliases from another folder, and drains`, async (test) => {
      const folder = project(test, { ...FILES, 'package.json': JSON.stringify({ type }) });
      const generated = await cli(test, ['gen', 'src/api.ts', '--out', 'rpc'], { cwd: folder });
      assert.equal(generated.code, 0, generated.stderr);
      const args = ['serve', join(folder, 'rpc'), '--listen', '0', '--classic', '0', '--shards', '1'];
      args.push('--expose-errors', 'declared');
      const server = start(test, args, { cwd: scratchFolder(test) });
      const [, address, classic] = await server.says(
        /^Serving demo.Math, demo.Slow at (127\S+)\n.* at (\S+) \(classic\)/,
      );
      assert.deepEqual(await cli(test, ['call', address, 'demo.Math.same', '[1]']), printed('[1]'));

      const Steps = service('demo.Math', { step: method([t.i32], t.i32, { proc: 100 }) });
      const old = await newClient(test, classic, { dialect: 'classic' });
      assert.equal(await old.get(Steps).step(1), 3);
      await old.close();

      const client = await newClient(test, address);
      const Dividing = service('demo.Math', { divide: method([], t.i32) });
      const { message } = await failsWith(client.get(Dividing).divide(), 'HANDLER_FAILED', 'executed');
      assert.doesNotMatch(message, /table/);
      const slow = client.get(service('demo.Slow', { slow: method([], t.string) })).slow();
      // The answer to a later call shows that the server has the first.
      await client.get(Steps).step(1);
      server.child.kill(type === 'module' ? 'SIGTERM' : 'SIGINT');
      assert.equal(await slow, 'done');
      const { code, stderr } = await server.done;
      assert.equal(code, 0);
      assert(stderr.includes(`${message.split(' ').at(-1)}: no such table\n  at `), stderr);
    });
  }

  it('serves one compiled group, once it has its lock, and without reflection', async (test) => {
    const group = 'generated/demo.Text';
    const example = join(ROOT, 'examples/no-idl');
    const cwd = project(test, { [`${group}/.keep`]: '' });
    for (const name of ['text', `${group}/contract`, `${group}/server`]) {
      const source = readFileSync(join(example, `${name}.ts`), 'utf8');
      writeFileSync(join(cwd, `${name}.js`), (await transform(source, { loader: 'ts' })).code);
    }
    const args = ['serve', group, '--listen', 'unix:s', '--shards', '1', '--no-reflection'];
    assert.match((await cli(test, args, { cwd })).stderr, /has no wire.lock.json/);
    cpSync(join(example, group, 'wire.lock.json'), join(cwd, group, 'wire.lock.json'));
    const server = start(test, args, { cwd });
    await server.says(/at unix:s\n/);
    assert.match((await cli(test, ['list', 'unix:s'], { cwd })).stderr, /reflection turned off/);
    assert.equal((await cli(test, args, { cwd })).code, 1, 'the address is in use');
    server.child.kill('SIGTERM');
    await until(() => !existsSync(join(cwd, 's')));
  });

  it('says how to make a group if there is none', async (test) => {
    const { code, stderr } = await cli(test, ['serve', scratchFolder(test), '--listen', '0']);
    assert.match(stderr, /holds no generated group. Make one: shardrpc gen/);
    assert.equal(code, 1);
  });
});
