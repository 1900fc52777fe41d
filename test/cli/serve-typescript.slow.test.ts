import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { bareProject, cli, NO_STRIPPING, post, project, start, write } from './support.js';

const SERVE = 'serve rpc --shards 1 --listen http://127.0.0.1:0'.split(' ');
const OPTIONS = { strict: true, module: 'preserve', lib: ['es2022'] };

const counter = (step) => `
  import type { StateContext } from 'shardrpc/state';
  /** @rpcState */
  export const initial = (): { total: number } => ({ total: 40 });
  /**
   * @rpc demo.Counter
   * @shardBy id
   */
  export function add(id: string, { state }: StateContext<{ total: number }>): number {
    return (state.total += ${step});
  }`;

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

  it('asks for a store if a service is stateful, and keeps its state under --watch', async (test) => {
    const cwd = project(test, {
      'tsconfig.json': JSON.stringify({ compilerOptions: OPTIONS }),
      'src/api.ts': counter(1),
    });
    await generate(test, cwd);
    const { code, stderr } = await cli(test, SERVE, { cwd });
    assert.match(stderr, /demo.Counter is stateful, so it needs --store/);
    assert.equal(code, 2);

    const server = start(test, [...SERVE, '--store', 'a.db', '--watch'], { cwd });
    const [, web] = await server.says(/ at (http\S+)\n/);
    assert.equal(await post(web, 'demo.Counter/add', ['a']), 41);
    write(cwd, { 'src/api.ts': counter(100) });
    await server.says(/Serving[^]*Serving/);
    assert.equal(await post(web, 'demo.Counter/add', ['a']), 141);
    server.child.kill();
    assert.equal((await server.done).code, 0);
  });

  it('needs no tsx where the tsconfig allows imports of .ts', { skip: NO_STRIPPING }, async (test) => {
    const compilerOptions = { ...OPTIONS, allowImportingTsExtensions: true, noEmit: true };
    const place = bareProject(test, {
      'tsconfig.json': JSON.stringify({ compilerOptions }),
      'src/api.ts': counter(1),
    });
    await generate(test, place.cwd);
    const [, web] = await start(test, [...SERVE, '--store', 'a.db'], place).says(/ at (http\S+)\n/);
    assert.equal(await post(web, 'demo.Counter/add', ['a']), 41);
  });
});
