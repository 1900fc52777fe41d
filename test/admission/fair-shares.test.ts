import assert from 'node:assert/strict';
import { it } from 'node:test';
import { withOptions } from '../../lib/index.js';
import { boundClient, words } from '../classic/raw.js';
import labHandlers from '../fixtures/lab-handlers.js';
import { Lab, openGate } from '../fixtures/lab.js';
import { until } from '../support/harness.js';
import { pdu } from '../support/raw-native.js';
import { DIALECTS, endingOf, keysByShard, range, startWork, tally } from './support.js';
import { PROC, Work } from './work.js';

for (const dialect of DIALECTS) {
  it(`lets one call pass another client's backlog for a shard, which keeps its order (${dialect})`, async (test) => {
    const { server, cells, join, block } = await startWork(test, { mount: true });
    const [greedy, polite] = [await join(dialect), await join(dialect)];
    await block(greedy, 1);
    const backlog = range(1500, () => greedy.step(2, 0));
    await until(() => server.stats().callsInFlight === 1501);
    const one = polite.step(2, 0);
    await until(() => server.stats().callsInFlight === 1502);
    openGate(cells);
    const place = await one;
    assert(place < 200, `it ran as call ${place}`);
    const others = range(1501, (n) => n + 1).filter((each) => each !== place);
    assert.deepEqual(await Promise.all(backlog), others);
  });

  it(`serves another client and pings during a burst for a bound object (${dialect})`, async (test) => {
    const { server, cells, join, raw } = await startWork(test);
    const [greedy, polite, pinger] = [await join(dialect), await join(dialect), await raw()];
    for (let n = 0; n < 3000; n++) greedy.step(1, 1).catch(() => {});
    await until(() => server.stats().queue.waiting > 2000);
    const before = cells[1];
    await pinger.exchange(pdu('PING'));
    const waitedFor = (await polite.step(1, 0)) - before;
    assert(waitedFor < 200, `it waited for ${waitedFor} calls`);
  });

  it(`does not hold a call to an idle shard behind the same client's backlog (${dialect})`, async (test) => {
    const { server, cells, join, block } = await startWork(test, { mount: true, shards: 2 });
    const work = await join(dialect);
    const [busy, idle] = await keysByShard(work);
    await block(work, busy);
    const backlog = range(2000, () => work.step(busy, 0));
    assert.equal(await work.step(idle, 0), 1);
    assert.equal(server.stats().shards[0].queueDepth, 2000);
    openGate(cells);
    assert.equal((await Promise.all(backlog)).at(-1), 2001);
  });
}

it('still serves the other shard and a bound object after 300 calls to a stuck shard time out', async (test) => {
  const { server, cells, addresses, connect, join, block, returned } = await startWork(test, {
    mount: true,
    shards: 2,
  });
  server.bind(Lab, labHandlers({ data: cells }));
  const client = await connect(addresses.native);
  const work = client.get(Work);
  const [stuck, free] = await keysByShard(work);
  await block(await join(), stuck);
  const hasty = withOptions(work, { timeoutMs: 50 });
  const endings = await tally(range(300, () => endingOf(hasty.step(stuck, 0))));
  assert.deepEqual(
    Object.keys(endings).filter((each) => !/^(TIMEOUT|OVERLOADED not)/.test(each)),
    [],
  );
  assert.equal(await work.step(free, 0), 1);
  assert.equal(await client.get(Lab).anywhere(), -1);
  await until(() => server.stats().queue.waiting === 0);
  openGate(cells);
  await returned();
  assert.equal(cells[stuck], 1);
});

it('keeps calls without a key off a stuck shard, though that has the least load', async (test) => {
  const limits = { stuckShardMs: 300 };
  const { server, cells, logger, join, block } = await startWork(test, { mount: true, shards: 2, limits });
  const work = await join();
  const [stuck] = await keysByShard(work);
  await block(work, stuck);
  await until(() => logger.has(/shard 0 is stuck: its event loop/));
  const shards = range(50, () => work.anywhere());
  await until(() => server.stats().shards[0].queueDepth > 0 || server.stats().shards[1].calls >= 50);
  openGate(cells);
  assert.deepEqual(await tally(shards), { 1: 50 });
});

it("keeps a classic client's order when it goes on under a new nonce behind a backlog", async (test) => {
  const { server, cells, addresses, join, block } = await startWork(test, { mount: true });
  const raw = await boundClient(test, addresses.classic, 1);
  const [, serverNonce] = await raw.call(1, 1, words(0), { clientNonce: 2, serverNonce: 0 });
  await block(await join(), 1);
  const steps = (from, fields) =>
    range(500, (n) => ({ xid: from + n, proc: PROC.step, payload: words(2, 0), ...fields }));
  raw.sendAll([...steps(2), ...steps(502, { clientNonce: 2, serverNonce })]);
  await until(() => server.stats().callsInFlight === 1001);
  openGate(cells);
  await until(() => raw.replies.length === 1000);
  assert.deepEqual(
    raw.replies.filter(({ xid, value }) => value !== xid - 1).map(({ xid }) => xid),
    [],
  );
});
