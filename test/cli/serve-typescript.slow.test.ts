import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { cli, post, project, start, write } from './support.js';

const SERVE = 'serve rpc --shards 1 --listen http://127.0.0.1:0'.split(' ');
const OPTIONS = { strict: true, module: 'preserve', lib: ['es2022'] };

async function generate(test, cwd) {
  const { code, stderr } = await cli(test, 'gen src --out rpc'.split(' '), { cwd });
  assert.equal(code, 0, stderr);
}

describe('serve, of generated TypeScript', { concurrency: 2 }, () => {
  it('takes path aliases from the project that a solution-style tsconfig refers to', async (test) => {
    const cwd = project(test, {
      'tsconfig.json': JSON.stringify({ files: [], references: [{ path: './tsconfig.app.json' }] }),
      'tsconfig.app.json': JSON.stringify({
        compilerOptions: { ...OPTIONS, composite: true, paths: { '@/*': ['./src/*'] } },
        include: ['src'],
      }),
      'src/word.ts': "export const word: string = 'one';",
      'src/api.ts': `import { word } from '@/word';
        /** @rpc demo.Text */
        export function say(): string { return word; }`,
    });
    await generate(test, cwd);
    const [, web] = await start(test, SERVE, { cwd }).says(/ at (http\S+)\n/);
    assert.equal(await post(web, 'demo.Text/say'), 'one');
  });

  it('asks for a store if a service is stateful', async (test) => {
    const cwd = project(test, {
      'tsconfig.json': JSON.stringify({ compilerOptions: OPTIONS }),
      'src/api.ts': `/** @rpc demo.Text */
        export function say(): string { return 'one'; }`,
    });
    await generate(test, cwd);
    const lock = {
      version: 1,
      mounts: [{ contract: 'Text', module: 'server', stateful: true }],
      methods: {},
    };
    write(cwd, { 'rpc/demo.Text/wire.lock.json': JSON.stringify(lock) });
    const { code, stderr } = await cli(test, SERVE, { cwd });
    assert.match(stderr, /demo.Text is stateful, so it needs --store/);
    assert.equal(code, 2);
  });
});
