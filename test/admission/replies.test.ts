import assert from 'node:assert/strict';
import { it } from 'node:test';
import { boundClient, rawClient, words } from '../classic/raw.js';
import { openGate } from '../fixtures/lab.js';
import { until } from '../support/harness.js';
import { DIALECTS, KIBIBYTE, MEBIBYTE, range, rawCall, startWork, tally } from './support.js';
import { MADE, PROC } from './work.js';

for (const dialect of DIALECTS) {
  it(`drops no reply of a reading client, past maxKeptReplyBytes and the budget (${dialect})`, async (test) => {
    const limits = { maxKeptReplyBytes: MEBIBYTE, maxMemoryBytes: 20 * MEBIBYTE };
    const { cells, join, startLarge, memory } = await startWork(test, { limits });
    const endings = await startLarge(await join(dialect), 120, 256 * KIBIBYTE);
    openGate(cells);
    assert.deepEqual(await tally(endings), { [256 * KIBIBYTE]: 120 });
    assert.deepEqual([memory().droppedReplies, memory().evictions], [0, 0]);
  });

  it(`holds the calls of clients that do not read, and serves one that does (${dialect})`, async (test) => {
    const limits = { maxMemoryBytes: 16 * MEBIBYTE };
    const { server, cells, addresses, join, raw, memory } = await startWork(test, { limits });
    const size = 256 * KIBIBYTE;
    const deaf = [];
    for (const n of range(4)) {
      const peer = dialect === 'native' ? await raw() : await boundClient(test, addresses.classic, n + 1);
      deaf.push(peer.socket.pause());
      if (dialect === 'native') peer.send(...range(200, (at) => rawCall(at + 1, 'zeros', size)));
      else peer.sendAll(range(200, (at) => ({ xid: at + 2, proc: PROC.zeros, payload: words(size) })));
    }
    await until(() => server.stats().calls + server.stats().callsInFlight === 800);
    const polite = await join(dialect);
    for (const n of range(50)) assert.equal(await polite.step(1, 0), n + 1);
    assert.equal((await polite.zeros(MEBIBYTE)).length, MEBIBYTE);
    assert(cells[MADE] < 400, `${cells[MADE]} calls ran`);
    assert(memory().usedBytes < 20 * MEBIBYTE, `${memory().usedBytes} bytes`);
    assert.equal(memory().droppedReplies, 0);
  });
}

it("starts a client's calls while another has yet to take a 12 MB reply of the same method", async (test) => {
  const { server, cells, join, raw, memory } = await startWork(test);
  const [large, small] = [await raw(), await join()];
  large.socket.pause();
  large.send(rawCall(1, 'zeros', 12_000_000));
  await until(() => memory().replyBytes > 12_000_000);
  const sizes = range(500, () => small.zeros(8).then(({ length }) => length));
  assert.deepEqual(await tally(sizes), { 8: 500 });
  assert.deepEqual([cells[MADE], server.stats().refused], [501, 0]);
  assert(memory().replyBytes > 12_000_000);
});

it('drops replies at twice the budget, and says that their calls ran', async (test) => {
  const limits = { maxMemoryBytes: 4 * MEBIBYTE };
  const { cells, join, startLarge, memory, returned } = await startWork(test, { limits });
  const [greedy, modest] = [await join(), await join()];
  const [many, one] = [await startLarge(greedy, 20), await startLarge(modest, 1)];
  openGate(cells);
  assert.deepEqual(await tally(many), { [MEBIBYTE]: 8, 'OVERLOADED executed': 12 });
  assert.deepEqual(await tally(one), { [MEBIBYTE]: 1 });
  assert.deepEqual([memory().droppedReplies, memory().evictions], [12, 0]);
  await returned();
});

it('evicts the largest holder when others need its memory, and its calls hear that they ran', async (test) => {
  const limits = { maxMemoryBytes: 4 * MEBIBYTE, maxFrameBytes: 2 * MEBIBYTE };
  const { server, cells, join, joinThroughValve, startLarge, memory, returned } = await startWork(test, {
    limits,
  });
  const { work, valve } = await joinThroughValve();
  const lost = await startLarge(work, 8);
  const others = [];
  for (let n = 0; n < 2; n++) others.push(...(await startLarge(await join(), 1)));
  valve.far.pause();
  openGate(cells);
  assert.deepEqual(await tally(others), { [MEBIBYTE]: 2 });
  assert.deepEqual([memory().evictions, memory().droppedReplies], [1, 8]);
  valve.cut();
  assert.deepEqual(await tally(lost), { 'OVERLOADED executed': 8 });
  assert.deepEqual([cells[MADE], server.stats().reconnections], [10, 1]);
  await returned();
});

for (const way of ['tcp', 'ws']) {
  it(`sends many large kept replies again after a reconnection (${way})`, async (test) => {
    const limits = {
      maxKeptReplyBytes: MEBIBYTE,
      maxFrameBytes: 2 * MEBIBYTE,
      maxMemoryBytes: 16 * MEBIBYTE,
    };
    const { server, cells, joinThroughValve, startLarge, memory, returned } = await startWork(test, {
      limits,
    });
    const { work, valve } = await joinThroughValve(way);
    const endings = await startLarge(work, 24);
    valve.far.pause();
    openGate(cells);
    await until(() => server.stats().calls === 24);
    valve.cut();
    assert.deepEqual(await tally(endings), { [MEBIBYTE]: 24 });
    assert.deepEqual([cells[MADE], server.stats().duplicates.DONE, memory().evictions], [24, 24, 0]);
    await returned();
  });
}

it('sends the kept replies once after a reconnection of a client that it has called back', async (test) => {
  const limits = { maxFrameBytes: 2 * MEBIBYTE, maxMemoryBytes: 16 * MEBIBYTE };
  const { server, cells, joinThroughValve, startLarge, memory } = await startWork(test, { limits });
  const { work, valve } = await joinThroughValve();
  await work.callBack(new Uint8Array(1), () => new Uint8Array(1));
  const endings = await startLarge(work, 28);
  valve.far.pause();
  openGate(cells);
  await until(() => server.stats().replyWindow.keptBytes > 28 * MEBIBYTE);
  valve.cut();
  assert.deepEqual(await tally(endings), { [MEBIBYTE]: 28 });
  assert.equal(memory().evictions, 0);
});

it("cuts off a flood of duplicates before it costs another client's reply", async (test) => {
  const limits = { maxMemoryBytes: 16 * MEBIBYTE };
  const { server, join, raw, logger, startLarge, returned } = await startWork(test, { limits });
  const [polite, flooder] = [await join(), await raw()];
  const endings = await startLarge(polite, 1);
  const request = rawCall(1, 'zeros', MEBIBYTE);
  flooder.socket.pause();
  flooder.send(request);
  await until(() => server.stats().calls === 1);
  flooder.send(...range(100, () => request), rawCall(2, 'open'));
  await until(() => server.stats().duplicates.DONE > 0);
  await polite.open();
  assert.deepEqual(await tally(endings), { [MEBIBYTE]: 1 });
  assert(logger.has(/reads no replies/));
  flooder.socket.destroy();
  await returned();
});

it('counts what a classic client has left unread on a connection that it has replaced', async (test) => {
  const limits = { maxKeptReplyBytes: MEBIBYTE };
  const { server, cells, addresses, memory } = await startWork(test, { limits });
  const old = await boundClient(test, addresses.classic);
  old.socket.pause();
  old.sendAll(range(32, (n) => ({ xid: n + 2, proc: PROC.zerosLater, payload: words(MEBIBYTE) })));
  await until(() => cells[MADE] === 32);
  openGate(cells);
  await until(() => server.stats().calls === 32 && server.stats().replyWindow.keptBytes <= MEBIBYTE);
  const next = await rawClient(test, addresses.classic, old.identity);
  await next.call(34, 999, words(), { xidRep: 33 });
  assert(memory().replyBytes > 16 * MEBIBYTE, `${memory().replyBytes} bytes`);
  old.socket.resume();
  await until(() => old.replies.length === 32 && memory().replyBytes < MEBIBYTE);
});
