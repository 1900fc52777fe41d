import assert from 'node:assert/strict';
import { it } from 'node:test';
import { LATENCY_BOUNDS_MS, Meter, CallMeters } from '../../lib/server/meters.js';
import { Utilisation } from '../../lib/shard/utilisation.js';
import { openGate } from '../fixtures/lab.js';
import { until } from '../support/harness.js';
import { PLACES, startLab } from '../support/lab.js';
import { pdu } from '../support/raw-native.js';
import { BUDGET_BYTES, startOverloaded } from './overload.js';

for (const place of PLACES) {
  it(`counts calls, errors and latencies per method (${place})`, async (test) => {
    const { server, lab } = await startLab(test, place);
    await Promise.all([lab.inc(1), lab.inc(2), assert.rejects(lab.fail('listed'))]);
    const stats = server.stats();
    await lab.inc(3);
    const rows = stats.methods.map(({ method, calls, errors, latency }) => [
      method,
      calls,
      errors,
      latency.counts.reduce((sum, count) => sum + count),
    ]);
    assert.deepEqual(rows, [
      ['test.Lab.inc', 2, 0, 2],
      ['test.Lab.fail', 1, 1, 1],
    ]);
    assert.deepEqual([stats.calls, stats.callsInFlight, stats.connections, stats.sessions], [3, 0, 1, 1]);
  });
}

it("shows a blocked shard's queue and load, and then its death", async (test) => {
  const { server, lab, cells } = await startLab(test, 'mount');
  const shard = () => server.stats().shards[0];
  const calls = [lab.block(1)];
  await until(() => cells[1] === 1);
  calls.push(lab.inc(1), lab.inc(2));
  await until(() => shard().callsInFlight === 3 && shard().utilisation > 0);
  assert.equal(shard().queueDepth, 2);
  assert.equal(server.stats().replyWindow.entries, 3);
  openGate(cells);
  await Promise.all(calls);
  await assert.rejects(lab.die('exit'), { code: 'SHARD_CRASHED' });
  await lab.inc(1);
  assert.deepEqual([shard().restarts, shard().ready, shard().queueDepth], [1, true, 0]);
});

it('shows the backlog, the refusals and the budget, and then the time in the queue', async (test) => {
  const { server, cells, peer, endings, returned } = await startOverloaded(test);
  const { queue, refused, refusals, memory } = server.stats();
  const others = { deadline: 0, maxQueuedBytes: 0, maxCallsInFlight: 0, shutdown: 0 };
  assert.deepEqual([refused, refusals], [1, { ...others, maxMemoryBytes: 1 }]);
  assert(queue.waiting > 0 && queue.waiting < 200, `${queue.waiting} calls wait`);
  assert(memory.requestBytes >= 200 * 512 && memory.replyBytes > 1024 * 1024);
  assert.deepEqual(
    [memory.limitBytes, memory.usedBytes, memory.droppedReplies, memory.evictions],
    [BUDGET_BYTES, memory.requestBytes + memory.replyBytes, 0, 0],
  );
  openGate(cells);
  await Promise.all(endings);
  const { counts, boundsMs, sumMs } = server.stats().queue.time;
  assert.deepEqual([counts.reduce((sum, count) => sum + count), counts.length], [202, boundsMs.length + 1]);
  assert(sumMs > queue.time.sumMs);
  peer.send(pdu('GOODBYE'));
  await returned();
});

it('counts a reply that is sent again as a duplicate, not as a call', async (test) => {
  const { server, lab, relay } = await startLab(test, 'bind', { relay: true });
  relay.dropping.replies = true;
  const call = lab.count(1);
  await until(() => server.stats().calls === 1);
  relay.cut();
  await call;
  const { calls, reconnections, duplicates } = server.stats();
  assert.deepEqual([calls, reconnections, duplicates.DONE], [1, 1, 1]);
});

it('puts a latency in the first bucket whose bound it does not pass', () => {
  const [meter, meters] = [
    new Meter(),
    new CallMeters(
      { now: () => 20_000 },
      () => {},
      0,
      () => {},
    ),
  ];
  for (const latencyMs of [1, 1, 2, 20_000])
    meters.answered({ endpoint: { meter }, arrivedAt: 20_000 - latencyMs }, false);
  meters.endTurn();
  const filled = [...meter.latency.counts]
    .map((count, at) => [LATENCY_BOUNDS_MS[at], count])
    .filter(([, count]) => count);
  assert.deepEqual(filled, [
    [1, 2],
    [2.5, 1],
    [undefined, 1],
  ]);
  assert.deepEqual([meter.calls, meter.latency.sumMs], [4, 20_004]);
});

it('measures utilisation over at least a second, however often it is asked', () => {
  const utilisation = new Utilisation(0);
  const shares = [
    [0, 0],
    [1000, 1000],
    [2000, 1500],
    [2000, 1500],
  ].map((each) => utilisation.at(...each));
  assert.deepEqual(shares, [0, 1, 0.5, 0.5]);
});
