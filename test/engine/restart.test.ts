import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { withOptions } from '../../lib/index.js';
import { openGate } from '../fixtures/lab.js';
import { Shelf } from '../fixtures/shelf.js';
import { failsWith, newClient, until } from '../support/harness.js';
import { runNode } from '../support/programs.js';
import { startRelay } from '../support/relay.js';
import { startShelf } from '../support/shelf.js';

/** A client of one server, behind a relay that `next` is ready to take over. */
async function start(test, { place = 'bind', dialect = 'native', ...options } = {}) {
  const [first, next] = [await startShelf(test, place, dialect), await startShelf(test, 'bind', dialect)];
  const relay = await startRelay(test, first.address);
  const client = await newClient(test, relay.address, { dialect, ...options });
  relay.target = next.address;
  openGate(next.cells);
  return { first, next, relay, client, shelf: client.get(Shelf) };
}

/** As `start`, with a server that drains until the gate of its one call opens. */
async function startClosing(test, options) {
  const rig = await start(test, options);
  const running = rig.shelf.hold(1);
  await until(() => rig.first.cells[1] === 1);
  const closed = rig.first.server.close({ timeoutMs: 60_000 });
  async function finish() {
    openGate(rig.first.cells);
    assert.equal(await running, 1);
    await closed;
  }
  return { ...rig, finish };
}

/** The client has heard that its server is closing once a call that times out says so. */
function untilRefused(shelf) {
  const hasty = withOptions(shelf, { timeoutMs: 20 });
  return until(() => hasty.touch(0).catch(({ message }) => /shutting down/.test(message)));
}

for (const dialect of ['native', 'classic']) {
  describe(`a ${dialect} call that a closing server refuses`, () => {
    it('runs on the next server, once and in order with later calls', async (test) => {
      const { first, shelf, finish } = await startClosing(test, { dialect });
      const calls = [shelf.count(2), shelf.count(2)];
      await untilRefused(shelf);
      await failsWith(withOptions(shelf, { timeoutMs: 1 }).count(3), 'TIMEOUT', 'not-executed');
      calls.push(shelf.count(2));
      await finish();
      assert.deepEqual([await Promise.all(calls), first.cells[2]], [[1, 2, 3], 0]);
    });

    it('is still known not to have run when the connection breaks', async (test) => {
      const { first, relay, shelf } = await start(test, { dialect });
      const running = failsWith(shelf.hold(1), 'SERVER_RESTARTED', 'unknown');
      await until(() => first.cells[1] === 1);
      const closed = first.server.close({ timeoutMs: 60_000 });
      const refused = shelf.count(2);
      await untilRefused(shelf);
      relay.cut();
      assert.equal(await refused, 1);
      await running;
      openGate(first.cells);
      await closed;
    });

    for (const options of [{ retransmit: false }, { reconnectTimeoutMs: 0 }, { reconnectTimeoutMs: 20 }]) {
      it(`fails during the drain with ${JSON.stringify(options)}, unlike a running call`, async (test) => {
        const { shelf, finish } = await startClosing(test, { dialect, ...options });
        for (const cell of [2, 3])
          await failsWith(shelf.count(cell), 'UNAVAILABLE', 'not-executed', /shutting down|-7002/);
        await finish();
      });
    }

    it('moves to another server of a list during the drain', async (test) => {
      const servers = [await startShelf(test, 'bind', dialect), await startShelf(test, 'bind', dialect)];
      const addresses = servers.map(({ address }) => address);
      const shelf = (await newClient(test, addresses, { dialect })).get(Shelf);
      const running = shelf.hold(1);
      await until(() => servers.some(({ cells }) => cells[1] === 1));
      const { server, cells } = servers.find((each) => each.cells[1] === 1);
      const closed = server.close({ timeoutMs: 60_000 });
      const keys = Array.from({ length: 30 }, (_, at) => 2 + at);
      assert.deepEqual(new Set(await Promise.all(keys.map((key) => shelf.count(key)))), new Set([1]));
      assert(keys.every((key) => cells[key] === 0));
      openGate(cells);
      await Promise.all([running, closed]);
    });
  });
}

it('fails the calls of a list of closing servers at reconnectTimeoutMs', async (test) => {
  const { server, address, cells } = await startShelf(test, 'bind');
  const shelf = (await newClient(test, [address], { reconnectTimeoutMs: 20 })).get(Shelf);
  const running = shelf.hold(1);
  await until(() => cells[1] === 1);
  const closed = server.close({ timeoutMs: 60_000 });
  await failsWith(shelf.count(2), 'UNAVAILABLE', 'not-executed');
  openGate(cells);
  await Promise.all([running, closed]);
});

it('takes the callback of a refused call along to the next server', async (test) => {
  const { first, shelf, finish } = await startClosing(test);
  const seen = [];
  const call = shelf.each(2, (item) => void seen.push(item));
  await until(() => first.server.stats().refused === 1);
  await finish();
  await call;
  assert.deepEqual(seen, [0, 1]);
});

it('goes on with a stream while refused calls have all of the credit', async (test) => {
  const { first, shelf } = await start(test);
  const items = await shelf.upTo(5000);
  const closed = first.server.close({ timeoutMs: 60_000 });
  const sizes = [9 << 20, 1];
  const refused = sizes.map((size) => shelf.sizeOf(new Uint8Array(size)));
  let count = 0;
  for await (const item of items) assert.equal(item, count++);
  await closed;
  assert.deepEqual([count, await Promise.all(refused)], [5000, sizes]);
});

it('runs an idempotent call anew that a closing server gave up on', async (test) => {
  const { first, shelf } = await start(test);
  const [once, again] = [failsWith(shelf.hold(1), 'UNAVAILABLE', 'unknown'), shelf.put(2)];
  await until(() => first.cells[2] === 1);
  await first.server.close({ timeoutMs: 0 });
  await once;
  assert.equal(await again, 1);
});

describe('an idempotent call that later calls have passed', () => {
  const CASES = [
    // The place, the call, what passes it, and whether it is run anew.
    ['mount', 'putKeyless', 'readKeyless', true],
    ['mount', 'putKeyless', 'countKeyless', true],
    ['mount', 'putKeyless', 'count', true],
    ['mount', 'put', 'countKeyless', true],
    ['mount', 'put', 'count', false],
    ['bind', 'putKeyless', 'readKeyless', true],
    ['bind', 'putKeyless', 'countKeyless', false],
    ['bind', 'put', 'countKeyless', false],
    ['bind', 'put', 'read', false],
  ];
  for (const [place, earlier, later, runsAnew] of CASES) {
    it(`on ${place}, ${earlier} is ${runsAnew ? '' : 'not '}run anew behind ${later}`, async (test) => {
      const { first, relay, shelf } = await start(test, { place });
      const call = shelf[earlier](1).catch(({ code }) => code);
      await shelf[later](1);
      relay.cut();
      assert.equal(await call, runsAnew ? 1 : 'SERVER_RESTARTED');
      openGate(first.cells);
    });
  }

  it('is stopped by its own key alone, among any number of others', async (test) => {
    const { first, relay, shelf } = await start(test);
    const calls = [1, 2, 3, 4].map((key) => shelf.put(key).catch(({ code }) => code));
    await shelf.count(4);
    for (let key = 100; key < 12_100; key += 1000)
      await Promise.all(Array.from({ length: 1000 }, (_, at) => shelf.touch(key + at)));
    relay.cut();
    assert.deepEqual(await Promise.all(calls), [1, 1, 1, 'SERVER_RESTARTED']);
    openGate(first.cells);
  });
});

for (const place of ['bind', 'mount']) {
  it(`on ${place} a handler sees its peer lose its connection, return and leave`, async (test) => {
    const { first, relay, client, shelf } = await start(test, { place });
    relay.target = first.address;
    const seen = () => [...first.cells.subarray(1, 4)];
    assert.equal(await shelf.watchPeer(), 'connected');
    relay.refusing = true;
    relay.cut();
    await until(() => first.cells[2] === 1);
    assert.deepEqual(seen(), [0, 1, 0]);
    relay.refusing = false;
    // Only a client that has been welcomed can say goodbye.
    await until(() => first.cells[1] === 1 && client.state === 'connected');
    await client.close();
    await until(() => first.cells[3] === 1);
    assert.deepEqual(seen(), [1, 1, 1]);
  });
}

it("carries a blocking client's refused call to the next server", async (test) => {
  const [first, next] = [await startShelf(test, 'bind'), await startShelf(test, 'bind')];
  const relay = await startRelay(test, first.address);
  const script = `
    import { method, service, t } from 'shardrpc';
    import { connectSync } from 'shardrpc/sync';
    const Shelf = service('test.Shelf', { count: method([t.i32], t.i32, { shardBy: 0 }) });
    const shelf = connectSync('${relay.address}').get(Shelf);
    while (shelf.count(2) > 1 || shelf.count(3) === 1);`;
  const running = (await newClient(test, first.address)).get(Shelf).hold(1);
  // It goes on until it finds a fresh cell 2 and a used cell 3, as only the next server has them.
  next.cells[3] = 1;
  const ended = runNode(test, ['--input-type=module', '-e', script]);
  await until(() => first.cells[1] === 1 && first.cells[2] > 1);
  relay.target = next.address;
  const closed = first.server.close({ timeoutMs: 60_000 });
  await until(() => first.server.stats().refused === 1);
  openGate(first.cells);
  await Promise.all([running, closed, ended]);
  assert.equal(next.cells[2], 1);
});
