import assert from 'node:assert/strict';
import { it } from 'node:test';
import { connect } from '../../lib/index.js';
import { openGate } from '../fixtures/lab.js';
import { failsWith, inLanes, until } from '../support/harness.js';
import { startRelay } from '../support/relay.js';
import { PROC, Probe } from './probe.js';
import { BIND, boundClient, rawClient, words } from './raw.js';
import { CLASSIC, MEBIBYTE, newLogger, probeAt, range, startProbe } from './support.js';

const LITTLE_MEMORY = { limits: { maxKeptReplyBytes: MEBIBYTE } };
const FORGOTTEN = [-4, undefined];
const calls = (count, proc, value, from = 2) =>
  range(count, (n) => ({ xid: from + n, proc, payload: words(value) }));

it("drops a greedy client's replies under pressure, and not a quiet one's", async (test) => {
  const logger = newLogger();
  const { server, address, cells } = await startProbe(test, { ...LITTLE_MEMORY, logger });
  const [quiet, greedy] = [await boundClient(test, address, 1), await boundClient(test, address, 2)];
  await quiet.call(2, PROC.count, words(1));
  await greedy.call(2, PROC.count, words(2));
  for (let xid = 3; xid < 60; xid++) {
    assert.deepEqual(await greedy.call(xid, PROC.zeros, words(100_000)), [0, 100_000]);
    assert(server.stats().replyWindow.keptBytes <= MEBIBYTE);
  }
  assert.deepEqual(await greedy.call(2, PROC.count, words(2)), FORGOTTEN);
  assert.deepEqual(await greedy.call(59, PROC.zeros, words(1)), [0, 100_000]);
  assert.deepEqual(await quiet.call(2, PROC.count, words(1)), [0, 1]);
  assert.deepEqual([cells[1], cells[2]], [1, 1]);
  assert(logger.has(/^info: .*maxKeptReplyBytes/));
});

it("keeps a quiet client's reply when several greedy ones are answered in one turn", async (test) => {
  const { address } = await startProbe(test, LITTLE_MEMORY);
  const quiet = await boundClient(test, address, 1);
  await quiet.call(2, PROC.count, words(1));
  const greedy = await rawClient(test, address);
  greedy.sendAll(range(3, (n) => ({ clientNonce: 10 + n, xid: 1, proc: BIND, payload: words(0) })));
  const identities = [];
  for (const n of range(3))
    identities.push({ clientNonce: 10 + n, serverNonce: (await greedy.next()).value });
  greedy.sendAll(
    identities.map((own) => ({ ...own, xid: 2, proc: PROC.zeros, payload: words(2 * MEBIBYTE) })),
  );
  await until(() => greedy.replies.length === 3);
  assert.deepEqual(await quiet.call(2, PROC.count, words(1)), [0, 1]);
});

it('stays bounded while a hanging call pins the watermark, and still answers that call', async (test) => {
  const { server, address, cells } = await startProbe(test, LITTLE_MEMORY);
  const probe = await probeAt(test, address);
  const hanging = probe.hold(1);
  let largest = 0;
  await inLanes(
    200,
    (n) => n < 60_000,
    async (n) => {
      await probe.count(2);
      if (n % 200 === 0) largest = Math.max(largest, server.stats().replyWindow.entries);
    },
  );
  assert(largest < 20_000, `${largest} entries`);
  openGate(cells);
  assert.deepEqual([await hanging, cells[2]], [1, 60_000]);
});

it('still hears that a call was given up, after later ones were forgotten', async (test) => {
  const { address, cells } = await startProbe(test, LITTLE_MEMORY);
  const raw = await boundClient(test, address);
  raw.sendAll([...calls(2, PROC.wait, 1), ...calls(20_000, PROC.inc, 0, 4)]);
  await until(() => raw.replies.length === 20_000);
  raw.replies.length = 0;
  await raw.call(30_000, PROC.inc, words(0), { xidRep: 2 });
  assert.equal(cells[1], 1);
});

it('shrinks an idle client to its watermark, and serves it when it returns', async (test) => {
  const { server, address } = await startProbe(test, { leaseMs: 200 });
  const raw = await boundClient(test, address);
  await raw.call(2, PROC.count, words(1), { xidRep: 1 });
  raw.socket.destroy();
  await until(() => server.stats().replyWindow.entries === 0);
  assert.deepEqual([server.stats().sessions, server.stats().replyWindow.keptBytes], [1, 0]);
  const back = await rawClient(test, address, raw.identity);
  assert.deepEqual(await back.call(2, PROC.count, words(1), { xidRep: 1 }), FORGOTTEN);
  assert.deepEqual(await back.call(3, PROC.count, words(1), { xidRep: 2 }), [0, 2]);
});

it('answers an evicted client with -5, even if its bind is replayed first', async (test) => {
  const logger = newLogger();
  const { server, address, cells } = await startProbe(test, { limits: { maxSessions: 2 }, logger });
  const busy = await boundClient(test, address, 1);
  busy.send(2, PROC.hold, words(2));
  const evicted = await boundClient(test, address, 2);
  await evicted.call(2, PROC.count, words(1));
  await until(() => cells[2] === 1);
  await boundClient(test, address, 3);
  const again = (fields) => evicted.call(2, PROC.count, words(1), fields);
  assert.deepEqual(await again(), [-5, undefined]);
  assert.equal((await evicted.call(1, BIND, words(0), { serverNonce: 0 }))[0], 0);
  assert.deepEqual(await again(), [-5, undefined]);
  assert.deepEqual(await again({ serverNonce: 0 }), [-5, undefined]);
  assert.deepEqual([cells[1], server.stats().sessions], [1, 2]);
  assert(logger.has(/^info: evicted/));
  openGate(cells);
  assert.equal((await busy.next()).status, 0);
});

it('lets our own client bind anew after eviction, with true outcomes', async (test) => {
  const { address, cells } = await startProbe(test, { limits: { maxSessions: 1 } });
  const relay = await startRelay(test, address);
  const probe = await probeAt(test, relay.address);
  await boundClient(test, address, 1);
  assert.equal(await probe.count(1), 1);

  relay.dropping.replies = true;
  const ran = failsWith(probe.count(1), 'SERVER_RESTARTED', 'unknown');
  await until(() => cells[1] === 2);
  await boundClient(test, address, 2);
  relay.cut();
  await ran;
  assert.equal(await probe.count(1), 3);
});

it('refuses a new client when every client session has a call running', async (test) => {
  const { address, cells } = await startProbe(test, { limits: { maxSessions: 1 } });
  (await boundClient(test, address)).send(2, PROC.hold, words(1));
  await until(() => cells[1] === 1);
  await failsWith(connect(address, CLASSIC), 'OVERLOADED', 'not-executed');
});

it('serves many clients that share a connection', async (test) => {
  const { server, address } = await startProbe(test);
  const raw = await rawClient(test, address);
  raw.sendAll(range(10_000, (n) => ({ clientNonce: n + 1, xid: 1, proc: BIND, payload: words(0) })));
  await until(() => raw.replies.length === 10_000);
  assert(raw.replies.every(({ status }) => status === 0));
  assert.equal(server.stats().sessions, 10_000);
});

for (const mount of [false, true]) {
  it(`reads the release behind more ${mount ? 'mounted' : 'bound'} waiters than it would queue`, async (test) => {
    const probe = await probeAt(test, (await startProbe(test, { mount })).address);
    const waiters = range(20_000, () => probe.hold(1));
    await probe.open();
    assert.deepEqual(
      await Promise.all(waiters),
      range(20_000, (n) => n + 1),
    );
  });
}

it('stops reading while a shard is blocked, and refuses nothing', async (test) => {
  const limits = { maxQueuedBytes: 16 * MEBIBYTE };
  const { server, address, cells } = await startProbe(test, { mount: true, limits });
  const probe = await probeAt(test, address);
  const blocked = probe.block(1);
  await until(() => cells[1] === 1);
  const sizes = range(400, () => probe.size(new Uint8Array(65_536)));
  await until(() => server.stats().callsInFlight > 60);
  // Each round trip of another client is a turn in which the server could have read on.
  const other = await boundClient(test, address);
  for (let xid = 2; xid < 100; xid++) await other.call(xid, 999);
  assert(server.stats().callsInFlight < 80, `${server.stats().callsInFlight} calls`);
  openGate(cells);
  await blocked;
  assert.deepEqual(new Set(await Promise.all(sizes)), new Set([65_536]));
});

/** A client that asks for 100 MB and reads none of it. */
async function startDeafClient(test) {
  const { server, address } = await startProbe(test, { limits: { maxKeptReplyBytes: 8 * MEBIBYTE } });
  const [deaf, other] = [await boundClient(test, address, 1), await boundClient(test, address, 2)];
  deaf.socket.pause();
  deaf.sendAll(calls(400, PROC.zeros, 250_000));
  await until(() => server.stats().callsInFlight > 0);
  for (let xid = 2; xid < 100; xid++) assert.deepEqual(await other.call(xid, 999), [-8, undefined]);
  assert(server.stats().calls < 200, `${server.stats().calls} calls`);
  return { server, deaf };
}

it('starts no more calls for a client that does not read, until it does', async (test) => {
  const { deaf } = await startDeafClient(test);
  deaf.socket.resume();
  for (const n of range(400)) {
    const { xid, value } = await deaf.next();
    assert.deepEqual([xid, value], [n + 2, 250_000]);
  }
});

it('is not left with the held calls of a client that never read and is gone', async (test) => {
  const { server, deaf } = await startDeafClient(test);
  deaf.socket.destroy();
  await until(() => server.stats().callsInFlight === 0);
});

it('leaves nothing behind when it closes', async (test) => {
  const { server, address } = await startProbe(test);
  const client = await connect(address, CLASSIC);
  await client.get(Probe).inc(1);
  await boundClient(test, address, 0);
  await client.close();
  await server.close();
  const { connections, sessions, callsInFlight, replyWindow } = server.stats();
  assert.deepEqual([connections, sessions, callsInFlight, replyWindow.keptBytes], [0, 0, 0, 0]);
});
