import assert from 'node:assert/strict';
import { test } from 'node:test';
import { connect, createServer } from 'shardrpc';
import { until } from '../support/harness.js';
import { newProject } from './lock-support.js';

const SOURCE = `
  /** @rpc g */
  export class SoldOut extends Error {}
  class Recalled extends SoldOut {}
  class Internal extends Error {}
  const THROWN = [
    Object.assign(new SoldOut('none left'), { cause: new Internal('secret') }),
    new Recalled('withdrawn'),
    Object.assign(new Internal('secret'), { name: 'SoldOut' }),
    { constructor: SoldOut, message: 'secret' },
  ];
  /** @rpc g */
  export function buy(at: number): void { throw THROWN[at]; }`;

for (const way of ['mount', 'bind']) {
  test(`a marked error and its subclasses count as declared, and nothing else does: ${way}`, async (context) => {
    const project = newProject(context);
    project.generate(SOURCE);
    const { G, SoldOut } = await project.load('out/g/contract.ts');
    const declared = [];
    const server = createServer({
      shards: 1,
      exposeErrors: 'declared',
      onError: (error, call) => declared.push(call.declared),
    });
    context.after(() => server.close());
    if (way === 'mount') server.mount(G, project.path('out/g/server.ts'));
    else server.bind(G, { ...(await project.load('src/api.ts')) });
    const client = await connect((await server.listen(0)).address);
    context.after(() => client.close());
    const failureOf = (at) =>
      client
        .get(G)
        .buy(at)
        .catch((error) => error);
    const [own, sub, ...others] = await Promise.all([0, 1, 2, 3].map(failureOf));
    assert.deepEqual([own instanceof SoldOut, own.message, own.cause], [true, 'none left', undefined]);
    assert.deepEqual([sub instanceof SoldOut, sub.message], [true, 'withdrawn']);
    for (const { code, message } of others)
      assert.deepEqual([code, /secret/.test(message)], ['HANDLER_FAILED', false]);
    await until(() => declared.length === 4);
    assert.deepEqual(declared, [true, true, false, false]);
  });
}
