import assert from 'node:assert/strict';
import { it } from 'node:test';
import { openGate } from '../fixtures/lab.js';
import { failsWith, newClient, until } from '../support/harness.js';
import { call, pdu, table } from '../support/raw-native.js';
import { skipOf } from '../transport/ways.js';
import {
  DIALECTS,
  endingOf,
  KIBIBYTE,
  MEBIBYTE,
  nextReply,
  range,
  rawCall,
  startWork,
  tally,
} from './support.js';
import { Work } from './work.js';

const limits = { maxMemoryBytes: 4 * MEBIBYTE };
const FITS = new Uint8Array(MEBIBYTE);
const TOO_MUCH = new Uint8Array(3 * MEBIBYTE);

it('reserves the whole length of a request at its header, until its connection closes', async (test) => {
  const { raw, memory, returned } = await startWork(test, { limits });
  const peer = await raw();
  const frame = rawCall(1, 'size', 1, FITS);
  peer.send(frame.subarray(0, 32));
  await until(() => memory().requestBytes > 0);
  assert.equal(memory().requestBytes, frame.length);
  peer.socket.destroy();
  await returned();
});

for (const way of ['tcp', 'tls', 'ws', 'an accepted WebSocket', 'classic']) {
  it(
    `refuses a request that does not fit, and none around it (${way})`,
    { skip: skipOf(way) },
    async (test) => {
      const { server, cells, joinThroughValve, memory } = await startWork(test, { limits });
      const { work } = await joinThroughValve(way);
      const endings = [FITS, TOO_MUCH, FITS].map((bytes) => endingOf(work.size(1, bytes)));
      assert.deepEqual(await Promise.all(endings), [MEBIBYTE, 'OVERLOADED not-executed', MEBIBYTE]);
      const { refusals, reconnections } = server.stats();
      assert.deepEqual(
        [cells[1], refusals.maxMemoryBytes, reconnections, memory().requestBytes],
        [2, 1, 0, 0],
      );
    },
  );
}

it('runs each call once or refuses it truthfully while connections are cut', async (test) => {
  const { cells, join, returned } = await startWork(test, { limits, lossy: { percent: 20, seed: 1 } });
  const work = await join('native', { lossy: { percent: 20, seed: 2 } });
  const endings = await tally(range(8, (n) => endingOf(work.size(1, n % 4 === 0 ? TOO_MUCH : FITS))));
  assert.deepEqual(endings, { [MEBIBYTE]: 6, 'OVERLOADED not-executed': 2 });
  assert.equal(cells[1], 6);
  await returned();
});

it('gives back the references of a request that it discards', async (test) => {
  const { addresses } = await startWork(test, { limits });
  const client = await newClient(test, addresses.native);
  const refused = client.get(Work).callBack(TOO_MUCH, () => FITS);
  await failsWith(refused, 'OVERLOADED', 'not-executed', /maxMemoryBytes \(4194304\)/);
  await until(() => client.stats().references.exported === 0);
});

it("never discards a callback's reply", async (test) => {
  const { join, returned } = await startWork(test, { limits });
  assert.equal(await (await join()).callBack(new Uint8Array(1), () => TOO_MUCH), TOO_MUCH.length);
  await returned();
});

it('answers the duplicate of a discarded call as before, even if it would fit', async (test) => {
  const { server, cells, raw } = await startWork(test, { limits });
  const peer = await raw();
  peer.send(rawCall(1, 'size', 1, TOO_MUCH), rawCall(1, 'size', 1, FITS));
  const [first, second] = [await nextReply(peer), await nextReply(peer)];
  assert.deepEqual([first.code, first.outcome], ['OVERLOADED', 'not-executed']);
  assert.deepEqual(second.bytes, first.bytes);
  assert.deepEqual([cells[1], server.stats().refused], [0, 1]);
});

it('does not refuse a running call whose duplicate is discarded', async (test) => {
  const { server, cells, raw } = await startWork(test, { limits });
  const peer = await raw();
  peer.send(rawCall(1, 'zerosLater', 8), call(1, table(8, TOO_MUCH), { methodId: 1 }), pdu('PING'));
  await until(() => server.stats().duplicates.INPROGRESS === 1);
  openGate(cells);
  assert.deepEqual([(await nextReply(peer)).short, server.stats().refused], [0, 0]);
});

for (const dialect of DIALECTS) {
  it(`keeps the queued requests of many clients in the budget, and serves a small one (${dialect})`, async (test) => {
    const { server, cells, join, block, memory } = await startWork(test, { mount: true, limits });
    const polite = await join(dialect);
    await block(polite, 1);
    const clients = await Promise.all(range(16, () => join(dialect)));
    const endings = clients.map((work) => endingOf(work.size(2, new Uint8Array(512 * KIBIBYTE))));
    await until(() => server.stats().callsInFlight + server.stats().refused === 17);
    const { usedBytes } = memory();
    assert(usedBytes > 2 * MEBIBYTE && usedBytes <= 4 * MEBIBYTE, `${usedBytes} bytes`);
    const before = server.stats().callsInFlight;
    const small = polite.step(3, 0);
    await until(() => server.stats().callsInFlight > before);
    openGate(cells);
    assert.equal(await small, 1);
    assert.deepEqual(await tally(endings), {
      [512 * KIBIBYTE]: cells[2],
      'OVERLOADED not-executed': 16 - cells[2],
    });
    assert.equal(memory().requestBytes, 0);
  });
}
