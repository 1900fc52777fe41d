import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { it } from 'node:test';
import { scratchFolder, until } from '../support/harness.js';
import { ROOT } from '../support/programs.js';
import { exportOf, row, SAMPLE, state } from './export-sample.js';
import { cli, printed, project, start } from './support.js';

const MAIN = join(ROOT, 'dist/lib/cli/main.js');

it('moves a store that is larger than its heap, and overwrites no file', async (test) => {
  const cwd = scratchFolder(test);
  const keys = Array.from({ length: 20_000 }, (_, at) => String(at).padStart(6, '0'));
  const rows = keys.slice(0, 600).map((key) => row('large', key, 'x'.repeat(200_000)));
  const text = `${exportOf([...keys.map((key) => state(key, '1')), ...rows]).join('\n')}\n`;
  writeFileSync(join(cwd, 'in.jsonl'), text);
  for (const line of ['one.db import in.jsonl', 'one.db backup two.db', 'two.db export out.jsonl']) {
    const args = ['--max-old-space-size=64', MAIN, 'state', ...line.split(' ')];
    const child = spawn(process.execPath, args, { cwd, stdio: 'ignore' });
    assert.deepEqual(await once(child, 'close'), [0, null], line);
  }
  assert(readFileSync(join(cwd, 'out.jsonl'), 'utf8') === text);
  for (const action of ['export', 'backup'])
    assert.match(
      (await cli(test, ['state', 'one.db', action, 'two.db'], { cwd })).stderr,
      /never overwritten/,
    );

  const head = start(test, ['state', 'one.db', 'keys'], { cwd });
  await head.says(/000000/);
  head.child.stdout.destroy();
  assert.deepEqual([(await head.done).code, head.output.stderr], [0, '']);
});

it(
  'leaves nothing of an import that is interrupted',
  { skip: process.platform === 'win32' },
  async (test) => {
    const cwd = scratchFolder(test);
    const child = spawn(process.execPath, [MAIN, 'state', 'new.db', 'import', '-'], { cwd });
    test.after(() => child.kill('SIGKILL'));
    child.stdin.write(`${SAMPLE.slice(0, 5).join('\n')}\n`);
    await until(() => existsSync(join(cwd, 'new.db-new')));
    const second = await cli(test, ['state', 'new.db', 'import', '-'], { cwd, input: SAMPLE.join('\n') });
    assert.match(second.stderr, /Cannot make the store new.db/);
    child.kill('SIGINT');
    assert.deepEqual([await once(child, 'close'), readdirSync(cwd)], [[1, null], []]);
  },
);

it('serves a stateful module in TypeScript, with path aliases, from another folder', async (test) => {
  const folder = project(test, {
    'tsconfig.json': '{ "compilerOptions": { "paths": { "@/*": ["./src/*"] } } }',
    'src/contract.ts': `
      import { method, service, t } from 'shardrpc';
      export const Counter = service('demo.Counter', { add: method([t.string], t.u32, { shardBy: 0 }) });`,
    'src/counter.ts': `
      import { t } from 'shardrpc';
      import { stateful } from 'shardrpc/state';
      import { Counter } from '@/contract';
      export default stateful(Counter, {
        state: t.u32,
        initial: (): number => 0,
        handlers: { add: (id, context) => ++context.state },
      });`,
  });
  const cwd = scratchFolder(test);
  for (const total of ['1', '2']) {
    const server = start(
      test,
      ['serve', join(folder, 'src/counter.ts'), '--listen', '0', '--store', 'a.db'],
      { cwd },
    );
    const [, address] = await server.says(/ at (\S+)\n/);
    assert.deepEqual(await cli(test, ['call', address, 'demo.Counter.add', 'k']), printed(total));
    server.child.kill('SIGKILL');
    await server.done;
  }
});
