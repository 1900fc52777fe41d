import assert from 'node:assert/strict';
import { it } from 'node:test';
import { withOptions } from '../../lib/index.js';
import { openGate } from '../fixtures/lab.js';
import { until } from '../support/harness.js';
import { endingOf, range, rawCall, startWork, tally } from './support.js';

for (const mount of [true, false]) {
  const place = mount ? 'a shard' : 'a bound object';

  it(`sheds what ${place} cannot start in time, and runs none of that`, async (test) => {
    const { server, cells, join, returned } = await startWork(test, { mount });
    const work = withOptions(await join(), { timeoutMs: 800 });
    const endings = await tally(range(1600, () => endingOf(work.step(1, 5).then(() => 'done'))));
    await returned();
    const { done, 'OVERLOADED not-executed': shed } = endings;
    assert(done > 0 && shed >= 1200, JSON.stringify(endings));
    assert(cells[1] <= 1600 - shed);
    assert.deepEqual([server.stats().refusals.deadline, server.stats().refused], [shed, shed]);
  });

  it(`finishes a burst for ${place} whose deadlines allow it`, async (test) => {
    const { server, join } = await startWork(test, { mount });
    const work = withOptions(await join(), { timeoutMs: 60_000 });
    const places = await Promise.all(range(150, () => work.step(1, 1)));
    assert.deepEqual(
      places,
      range(150, (n) => n + 1),
    );
    assert.equal(server.stats().refused, 0);
  });
}

/** 500 calls behind a blocked shard, most of which wait in admission. */
async function startBacklog(test, options = {}) {
  const rig = await startWork(test, { mount: true });
  await rig.block(await rig.join(), 1);
  const { client, work } = await rig.joinThroughValve();
  const endings = range(500, () =>
    endingOf(
      withOptions(work, options)
        .step(2, 0)
        .then(() => 'done'),
    ),
  );
  await until(() => rig.server.stats().callsInFlight === 501);
  assert(rig.server.stats().queue.waiting > 0);
  return { ...rig, client, endings };
}

it('returns the charges of waiting calls that are cancelled', async (test) => {
  const aborter = new AbortController();
  const { server, cells, endings, returned } = await startBacklog(test, { signal: aborter.signal });
  aborter.abort();
  await Promise.all(endings);
  await until(() => server.stats().queue.waiting === 0);
  openGate(cells);
  await returned();
  assert.equal(cells[2], 0);
});

it('returns the charges of waiting calls whose client leaves', async (test) => {
  const { server, cells, client, returned } = await startBacklog(test);
  await client.close({ timeoutMs: 0 });
  await until(() => server.stats().queue.waiting === 0);
  openGate(cells);
  await returned();
  assert.equal(cells[2], 0);
});

it('tells waiting calls that they did not run when the server is out of time to close', async (test) => {
  const { server, cells, join, raw, block } = await startWork(test, { mount: true });
  await block(await join('native', { retransmit: false }), 1);
  const peer = await raw();
  peer.send(...range(500, (n) => rawCall(n + 1, 'zeros', 8)));
  await until(() => server.stats().callsInFlight === 501);
  const { waiting } = server.stats().queue;
  const closing = server.close({ timeoutMs: 1 });
  const replies = (await peer.rest()).filter(({ kind }) => kind === 'REPLY');
  openGate(cells);
  await closing;
  const endings = replies.map(({ code, outcome }) => `${code} ${outcome}`);
  assert.deepEqual(await tally(endings), { 'UNAVAILABLE not-executed': waiting });
});

it("gives a dead shard's backlog to its next thread, in order", async (test) => {
  const { join, returned } = await startWork(test, { mount: true });
  const work = await join();
  const death = endingOf(work.die());
  const places = await Promise.all(range(1000, () => work.step(1, 0)));
  assert.equal(await death, 'SHARD_CRASHED executed');
  assert.deepEqual(
    places,
    range(1000, (n) => n + 1),
  );
  await returned();
});
