import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { openGate } from '../fixtures/lab.js';
import { failsWith, until } from '../support/harness.js';
import { ack } from '../support/raw-native.js';
import { skipOf } from '../transport/ways.js';
import { KIBIBYTE, MEBIBYTE, nextReply, range, rawCall, startWork, tally } from './support.js';
import { MADE } from './work.js';

describe('a client that has stalled', { concurrency: true }, () => {
  it('loses the reservation of half a frame when the budget is short, and hears that its call did not run', async (test) => {
    const { cells, join, raw, memory } = await startWork(test, { limits: { maxMemoryBytes: 16 * MEBIBYTE } });
    const frame = rawCall(1, 'size', 1, new Uint8Array(400 * KIBIBYTE));
    const peers = await Promise.all(range(39, () => raw()));
    for (const peer of peers) peer.send(frame.subarray(0, 1024));
    await until(() => memory().requestBytes === 39 * frame.length);
    const polite = await join();
    await failsWith(polite.size(2, new Uint8Array(400 * KIBIBYTE)), 'OVERLOADED', 'not-executed');
    assert.equal(await polite.step(2, 0), 1);

    await until(() => memory().requestBytes < 39 * frame.length);
    const discarded = 39 - memory().requestBytes / frame.length;
    assert.equal(await polite.size(2, new Uint8Array(400 * KIBIBYTE)), 400 * KIBIBYTE);
    for (const peer of peers) peer.send(frame.subarray(1024));
    const outcomes = peers.map(async (peer) => (await nextReply(peer)).outcome ?? 'done');
    assert.deepEqual(await tally(outcomes), { done: 39 - discarded, 'not-executed': discarded });
    assert.deepEqual([cells[1], memory().requestBytes, memory().evictions], [39 - discarded, 0, 0]);
  });

  it('loses that reservation to a large request, though much of the budget is free', async (test) => {
    const { join, raw, memory } = await startWork(test, { limits: { maxMemoryBytes: 16 * MEBIBYTE } });
    const large = new Uint8Array(4 * MEBIBYTE);
    const frame = rawCall(1, 'size', 1, large);
    for (const peer of await Promise.all(range(2, () => raw()))) peer.send(frame.subarray(0, 1024));
    await until(() => memory().requestBytes === 2 * frame.length);
    const polite = await join();
    await failsWith(polite.size(2, large), 'OVERLOADED', 'not-executed');
    await until(() => polite.size(2, large).catch(() => false));
    assert.equal(memory().requestBytes, frame.length);
  });

  it('loses the replies past maxKeptReplyBytes if it does not read, and hears that their calls ran', async (test) => {
    const limits = { maxKeptReplyBytes: 4.5 * MEBIBYTE, maxFrameBytes: 2 * MEBIBYTE };
    const { cells, joinThroughValve, startLarge, memory, returned } = await startWork(test, { limits });
    const { work, valve } = await joinThroughValve();
    const endings = await startLarge(work, 32);
    valve.far.pause();
    openGate(cells);
    await until(() => memory().droppedReplies > 0);
    assert.equal(memory().evictions, 1);
    assert(memory().replyBytes < 4.5 * MEBIBYTE);
    valve.cut();
    assert.deepEqual(await tally(endings), { [MEBIBYTE]: 4, 'OVERLOADED executed': 28 });
    assert.equal(cells[MADE], 32);
    await returned();
  });

  it('has its kept reply replaced with a failure if it does not acknowledge', async (test) => {
    const { raw, memory } = await startWork(test, { limits: { maxKeptReplyBytes: MEBIBYTE } });
    const peer = await raw();
    peer.send(rawCall(1, 'zeros', 2 * MEBIBYTE));
    assert.equal((await nextReply(peer)).short, 0);
    const { first, code, outcome, detail } = await nextReply(peer);
    assert.deepEqual([first, code, outcome], [1, 'OVERLOADED', 'executed']);
    assert.match(detail, /maxKeptReplyBytes \(1048576\)/);
    assert.deepEqual([memory().droppedReplies, memory().evictions], [1, 0]);
  });

  it('loses no more replies from the moment that it acknowledges again', async (test) => {
    const { cells, raw, memory } = await startWork(test, { limits: { maxKeptReplyBytes: MEBIBYTE } });
    const peer = await raw();
    peer.send(...range(3, (n) => rawCall(n + 1, 'zerosLater', 2 * MEBIBYTE)));
    await until(() => cells[MADE] === 3);
    peer.send(rawCall(4, 'zeros', 512 * KIBIBYTE));
    await nextReply(peer);
    // A client that stops later shows when the first counts as stalled.
    (await raw()).send(rawCall(1, 'zeros', 2 * MEBIBYTE));
    await until(() => memory().droppedReplies === 1);
    await peer.exchange(ack([1, 2, 3]));
    openGate(cells);
    for (let n = 0; n < 3; n++) assert.equal((await nextReply(peer)).detail, undefined);
  });
});

describe('a slow reader', { concurrency: true }, () => {
  // With these, the replies take twice as long to arrive as it takes to count as stalled.
  const [REPLIES, BYTES_PER_MS] = [24, 2500];

  for (const [way, options] of [
    ['tcp', {}],
    ['classic', {}],
    ...['tcp', 'tls', 'ws', 'an accepted WebSocket'].map((way) => [way, { retransmit: false }]),
  ]) {
    const title = `${way}${options.retransmit === false ? ', without acknowledgements' : ''}`;
    it(`loses nothing at maxKeptReplyBytes (${title})`, { skip: skipOf(way) }, async (test) => {
      const limits = { maxKeptReplyBytes: MEBIBYTE, maxFrameBytes: 2 * MEBIBYTE };
      const { cells, joinThroughValve, startLarge, memory } = await startWork(test, { limits });
      const { work, valve } = await joinThroughValve(way, options);
      const endings = await startLarge(work, REPLIES);
      valve.onReplies = ({ length }) => {
        valve.far.pause();
        setTimeout(() => valve.far.resume(), length / BYTES_PER_MS);
      };
      openGate(cells);
      assert.deepEqual(await tally(endings), { [MEBIBYTE]: REPLIES });
      assert.deepEqual([memory().droppedReplies, memory().evictions], [0, 0]);
    });
  }
});
