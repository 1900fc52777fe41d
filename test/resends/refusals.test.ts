import assert from 'node:assert/strict';
import { join } from 'node:path';
import { it } from 'node:test';
import { joinCluster } from '../../lib/cluster.js';
import { closeShared, configureShared, getShared, method, service, t, withOptions } from '../../lib/index.js';
import { memory, sqlite } from '../../lib/state.js';
import { failsWith, newClient, newServer, scratchFolder } from '../support/harness.js';
import ledgerHandlers from './ledger-handlers.js';
import { Ledger, Runs } from './ledger.js';
import { SILENT } from './rig.js';

const withKey = (stub, idempotencyKey) => withOptions(stub, { idempotencyKey });

it('honours an idempotencyKey, or refuses the call', async (test) => {
  const [runs, plainRuns] = [0, 1].map(() => new Int32Array(new SharedArrayBuffer(12)));
  const plain = { runs: plainRuns, isStateful: false };
  const url = new URL('./ledger-handlers.ts', import.meta.url);
  const server = newServer(test, { shards: 1, store: memory(), logger: SILENT });
  const withoutProcs = service(Ledger.name, {
    add: method([t.string, t.i32], t.i32, { shardBy: 0 }),
    set: method([t.string, t.i32], t.i32, { shardBy: 0, idempotent: true }),
  });
  server.mount(Ledger, url, { data: { runs, isStateful: true } });
  server.mount(withoutProcs, url, { name: 'mounted', data: plain });
  server.bind(withoutProcs, ledgerHandlers({ data: plain }), { name: 'bound' });
  const { address } = await server.listen(0);
  const tag = (call, next) => ((call.metadata.tag = 'yes'), next());
  const [client, passing, tagging, balancing] = await Promise.all([
    newClient(test, address),
    newClient(test, address, { interceptors: [(_call, next) => next()] }),
    newClient(test, address, { interceptors: [tag] }),
    newClient(test, [address]),
  ]);
  test.after(closeShared);
  for (const name of [undefined, 'mounted', 'bound']) configureShared(Ledger, address, { name });
  const direct = [client, passing, tagging, { get: getShared }];

  await test.test('a stateful method runs once for all clients, whatever options follow', async () => {
    for (const each of direct) {
      const stub = withKey(each.get(Ledger), 'once');
      assert.equal(await stub.add('a', 1), 1);
      assert.equal(await withOptions(stub, { metadata: { a: 'b' }, timeoutMs: 60_000 }).add('a', 1), 1);
    }
    assert.equal(runs[Runs.ADD], 1);
  });

  await test.test('any other method refuses it, unless it is idempotent', async () => {
    for (const each of [...direct, balancing]) {
      for (const name of ['mounted', 'bound']) {
        const stub = withKey(each.get(Ledger, name), 'once');
        await failsWith(stub.add('a', 1), 'BAD_ARGUMENTS', 'not-executed', /neither stateful nor idempotent/);
        assert.equal(await stub.set('a', 3), 3);
      }
    }
    assert.equal(plainRuns[Runs.ADD], 0);
  });

  await test.test('the classic dialect refuses it', async () => {
    const listening = await server.listen(0, { dialect: 'classic' });
    const classic = await newClient(test, listening.address, { dialect: 'classic' });
    const call = withKey(classic.get(Ledger), 'classic').add('a', 1);
    await failsWith(call, 'BAD_ARGUMENTS', 'not-executed', /cannot carry .*idempotencyKey/);
  });

  await test.test('a key must be a string of 1 to 255 characters', () => {
    for (const key of ['', 'k'.repeat(256), 7, null])
      assert.throws(() => withKey(client.get(Ledger), key), /idempotencyKey must be a string of 1 to 255/);
  });

  await test.test('a stateful service refuses a client that balances', async () => {
    const ledger = balancing.get(Ledger);
    for (const call of [() => ledger.add('b', 1), () => ledger.total('b')])
      await failsWith(call(), 'CONTRACT_MISMATCH', 'not-executed', /balances over several servers/);
    assert.equal(await client.get(Ledger).total('b'), 0);
  });
  await closeShared();
});

it('keeps a server with a store of its own out of a cluster', async (test) => {
  const file = newServer(test, { store: sqlite(join(scratchFolder(test), 'own.db')) });
  await assert.rejects(joinCluster(file, 0), /cannot use .*own\.db.*belongs to one server.*Use postgres/);
  const server = newServer(test, { store: memory() });
  await assert.rejects(joinCluster(server, 0), /A cluster cannot use memory\(\)/);
});
