import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { z } from 'zod';
import { method, service, t, withOptions } from '../../lib/index.js';
import { memory, stateful } from '../../lib/state.js';
import { QUIET } from '../openapi/support.js';
import { failsWith, serve, until } from '../support/harness.js';
import { Ledger } from './ledger.js';

const start = (test) =>
  serve(test, Ledger, new URL('./ledger.ts', import.meta.url), {
    server: { shards: 1, store: memory(), ...QUIET },
  });

describe('the schemas of a stateful service', () => {
  it('check its calls in their order, and a broken rule commits nothing', async (test) => {
    const { stub } = await start(test);
    const texts = ['a', 'b', 'c', 'd', 'e'];
    assert.deepEqual(
      await Promise.all(texts.map((text, id) => stub.add('ann', { id, text }))),
      [1, 2, 3, 4, 5],
    );
    const { issues } = await failsWith(
      stub.add('ann', { id: 0, text: 'f' }),
      'BAD_ARGUMENTS',
      'not-executed',
    );
    assert.deepEqual(issues![0].path, [1, 'id']);
    await failsWith(stub.add('Ann', { id: 5, text: 'f' }), 'BAD_ARGUMENTS', 'not-executed', /shard key/);
    await failsWith(stub.add('ann', { id: 6, text: 'f' }), 'BAD_REPLY', 'executed', /the result: Too big/);
    assert.deepEqual(await stub.list('ann'), ['a!', 'b!', 'c!', 'd!', 'e!']);
  });

  it('do not run again for a call that has been answered', async (test) => {
    const once = withOptions((await start(test)).stub, { idempotencyKey: 'k' });
    for (let tries = 0; tries < 2; tries++) assert.equal(await once.add('ann', { id: 1, text: 'a' }), 1);
    await failsWith(once.add('ann', { id: 1, text: 'b' }), 'IDEMPOTENCY_CONFLICT', 'not-executed');
  });

  it('never start a handler whose call has ended while they awaited', async (test) => {
    const { stub } = await start(test);
    await stub.list('ann');
    await assert.rejects(withOptions(stub, { timeoutMs: 300 }).hold('ann', ''), { code: 'TIMEOUT' });
    assert.equal(await stub.release('bob'), 0);
    await stub.hold('ann', '');
    assert.equal(await stub.release('bob'), 1);
  });

  it('check a message once, when it is applied, and one that fails is a dead letter', async (test) => {
    const { stub, server } = await start(test);
    await stub.forward('ann', 'bob', 1, 'too long');
    await stub.forward('ann', 'bob', 2, 'hi');
    await until(async () => (await stub.list('bob')).length > 0);
    assert.deepEqual(await stub.list('bob'), ['hi!']);
    await until(() => server.stats().store.deadLetters === 1);
  });

  it('cannot be in its state or its tables', () => {
    const Counter = service('test.Counter', { add: method([t.string], t.void, { shardBy: 0 }) });
    const checked = t.struct({ count: t.schema(z.int()) });
    const options = { state: t.u32, initial: () => 0, handlers: { add() {} } };
    assert.throws(
      () => stateful(Counter, { ...options, state: checked } as never),
      /The state .* has a t\.schema/,
    );
    assert.throws(
      () => stateful(Counter, { ...options, tables: { rows: checked } }),
      /The table rows .* has a t\.schema/,
    );
  });
});
