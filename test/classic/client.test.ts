import assert from 'node:assert/strict';
import { connect as connectSocket } from 'node:net';
import { it } from 'node:test';
import { LinkedClient } from '../../lib/client/client.js';
import { createLink } from '../../lib/entry/dial.js';
import { resolveConnectOptions } from '../../lib/client/options.js';
import { connect, withOptions } from '../../lib/index.js';
import { openGate } from '../fixtures/lab.js';
import { failsWith, gate, inLanes, until } from '../support/harness.js';
import { startRelay } from '../support/relay.js';
import { PROC, Probe } from './probe.js';
import { BIND, bindingServer, portOf, rawServer, reply, words } from './raw.js';
import { CLASSIC, MEBIBYTE, probeAt, range, startProbe } from './support.js';

const increment = ({ xid, value }, socket) => socket.write(reply(xid, 0, words(value + 1)));

it('gives each negative status a code and a true outcome', async (test) => {
  const { address } = await bindingServer(test, ({ xid, value }, socket) => socket.write(reply(xid, value)));
  const probe = await probeAt(test, address);
  for (const [status, code, outcome] of [
    [-1, 'TIMEOUT', 'unknown'],
    [-2, 'BAD_ARGUMENTS', 'not-executed'],
    [-3, 'BAD_REPLY', 'executed'],
    [-4, 'FORGOTTEN', 'unknown'],
    [-6, 'UNAVAILABLE', 'unknown'],
    [-7, 'CANCELLED', 'unknown'],
    [-8, 'UNKNOWN_METHOD', 'not-executed'],
    [-9, 'HANDLER_FAILED', 'executed'],
    [-42, 'HANDLER_FAILED', 'executed'],
    [-7001, 'OVERLOADED', 'not-executed'],
    [-7002, 'UNAVAILABLE', 'not-executed'],
  ]) {
    const error = await failsWith(probe.inc(status), code, outcome, /test\.Probe\.inc at 127\.0\.0\.1/);
    assert.deepEqual(error.cause, { status });
  }
});

it('fails a call whose result is short or too long', async (test) => {
  const { address } = await bindingServer(test, ({ xid, value }, socket) =>
    socket.write(reply(xid, 0, Buffer.alloc(value))),
  );
  const probe = await probeAt(test, address);
  for (const size of [3, 5]) await failsWith(probe.inc(size), 'BAD_REPLY', 'executed');
  assert.equal(await probe.inc(4), 0);
});

it('counts the calls that it gave up in xid_rep', async (test) => {
  const server = await bindingServer(test, (pdu, socket) => pdu.proc === PROC.inc && increment(pdu, socket));
  const probe = await probeAt(test, server.address);
  const controller = new AbortController();
  const cancelled = withOptions(probe, { signal: controller.signal }).hold(1);
  await failsWith(withOptions(probe, { timeoutMs: 20 }).hold(1), 'TIMEOUT', 'unknown');
  await probe.inc(1);
  controller.abort();
  await failsWith(cancelled, 'CANCELLED', 'unknown');
  await probe.inc(1);
  assert.deepEqual(
    server.requests.map(({ xidRep }) => xidRep),
    [0, 1, 1, 1, 4],
  );
});

it('matches replies that come in reverse to ten callers', async (test) => {
  const held = [];
  const { address } = await bindingServer(test, (pdu, socket) => {
    if (held.unshift(pdu) === 10) for (const each of held.splice(0)) increment(each, socket);
  });
  const probe = await probeAt(test, address);
  await inLanes(
    10,
    (n) => n < 100,
    async (n) => assert.equal(await probe.inc(n), n + 1),
  );
});

it('carries a PDU of exactly 10 MiB each way, and refuses a larger request alone', async (test) => {
  const probe = await probeAt(test, (await startProbe(test)).address);
  const most = 10 * MEBIBYTE - 28;
  await failsWith(probe.size(new Uint8Array(most + 1)), 'TOO_LARGE', 'not-executed');
  assert.equal(await probe.size(await probe.zeros(most)), most);
});

it('fails to bind by its deadline, to a dead port and to a silent server', async (test) => {
  const { server, address: dead } = await startProbe(test);
  await server.close();
  await failsWith(connect(dead, CLASSIC), 'UNAVAILABLE', 'not-executed', /ECONNREFUSED/);
  for (const address of [dead, (await rawServer(test, () => {})).address]) {
    const connecting = connect(address, { ...CLASSIC, connectTimeoutMs: 100 });
    await failsWith(connecting, 'UNAVAILABLE', 'not-executed', /within 100 ms/);
  }
});

it('fails to connect when the reply to bind is a refusal or no nonce', async (test) => {
  for (const [answer, code] of [
    [reply(1, -7001), 'OVERLOADED'],
    [reply(1, 0, words(1, 2)), 'PROTOCOL_ERROR'],
    [words(23), 'PROTOCOL_ERROR'],
  ]) {
    const { address } = await rawServer(test, (_pdu, socket) => socket.write(answer));
    await failsWith(connect(address, CLASSIC), code, 'not-executed');
  }
});

it('sends the original bytes again on a new connection, with no second bind', async (test) => {
  const server = await bindingServer(test, (pdu, socket) => {
    if (pdu.value === 1 || server.requests.length > 3) increment(pdu, socket);
  });
  const probe = await probeAt(test, server.address);
  const [first, second] = [probe.inc(1), probe.inc(2)];
  await Promise.all([first, server.received(3)]);
  server.cut();
  assert.equal(await second, 3);
  assert.deepEqual(server.requests.slice(3), [server.requests[2]]);
});

it('finishes a burst on a server that holds the last request back until more bytes come', async (test) => {
  let heldBack;
  const server = await rawServer(test, (pdu, socket) => {
    if (heldBack !== undefined) increment(heldBack, socket);
    heldBack = pdu.proc === BIND ? undefined : pdu;
    if (pdu.proc === BIND) socket.write(server.requests.length === 1 ? reply(1, 0, words(77)) : reply(1, -4));
  });
  const probe = await probeAt(test, server.address, { timeoutMs: 20_000 });
  assert.deepEqual(
    await Promise.all(range(700, (n) => probe.inc(n))),
    range(700, (n) => n + 1),
  );
  assert.deepEqual(server.requests.at(-1).bytes, server.requests[0].bytes);
});

it('binds anew after a restart, and runs again only what is safe to run', async (test) => {
  const [earlier, later] = [await startProbe(test), await startProbe(test)];
  const restarted = gate();
  let [dials, socket] = [0, undefined];
  const probe = await probeAt(test, async () => {
    const { address } = dials++ === 0 ? earlier : await restarted;
    return (socket = connectSocket(portOf(address), '127.0.0.1'));
  });
  const lost = failsWith(probe.hold(1), 'SERVER_RESTARTED', 'unknown');
  const idempotent = probe.holdAgain(2);
  await until(() => earlier.cells[2] === 1);
  socket.destroy();
  await until(() => dials > 1);
  const unsent = probe.count(3);
  openGate(later.cells);
  restarted.open(later);
  await lost;
  assert.deepEqual([await idempotent, await unsent], [1, 1]);
  assert.deepEqual([...later.cells.subarray(1, 4)], [0, 1, 1]);
});

it('with retransmit off, fails the calls of a broken connection and then goes on', async (test) => {
  const { server, address, cells } = await startProbe(test);
  const relay = await startRelay(test, address);
  const probe = await probeAt(test, relay.address, { retransmit: false });
  const broken = failsWith(probe.hold(1), 'UNAVAILABLE', 'unknown', /retransmit is off/);
  await until(() => cells[1] === 1);
  relay.cut();
  await broken;
  assert.equal(await probe.count(1), 2);
  await until(() => server.stats().replyWindow.entries === 0);
});

/** A client that has `left` xids to go in a generation of 2^30. */
async function probeNearEnd(test, address, generation, left, options) {
  const firstXid = (2 + (generation + 1) * 2 ** 30 - left) | 0;
  const settings = { ...resolveConnectOptions({ ...CLASSIC, ...options }, {}), firstXid };
  const link = createLink(address, settings);
  test.after(() => link.close());
  await link.open();
  return new LinkedClient(link).get(Probe);
}

for (const generation of [0, 1, 2, 3]) {
  it(`takes a fresh nonce after ${generation + 1} times 2^30 xids, and sends no xid below xid_rep`, async (test) => {
    let cut = false;
    const server = await bindingServer(test, (pdu, socket) => {
      if (pdu.proc === PROC.inc || cut) increment(pdu, socket);
    });
    const probe = await probeNearEnd(test, server.address, generation, 5);
    await probe.inc(0);
    const spanning = [probe.hold(100)];
    for (const n of range(8)) assert.equal(await probe.inc(n), n + 1);
    spanning.push(probe.hold(200));
    await server.received(13);
    cut = true;
    server.cut();
    assert.deepEqual(await Promise.all(spanning), [101, 201]);
    await probe.inc(0);

    const [old, fresh] = server.requests.filter(({ proc }) => proc === BIND).map((bind) => bind.clientNonce);
    const xidsOf = (nonce) =>
      server.requests.filter((pdu) => pdu.clientNonce === nonce).map(({ xid }) => xid);
    assert.deepEqual(xidsOf(old), [1, ...[-3, -2, -1, 0, 1, -2].map((step) => 2 ** 30 + step)]);
    assert.deepEqual(xidsOf(fresh), [1, 2, 3, 4, 5, 6, 7, 7, 8]);
    for (const { xid, xidRep } of server.requests) assert(xid > xidRep && xidRep >= 0);
    assert.equal(server.requests.at(-1).xidRep, 7);
  });
}

it('runs each call once across the change of nonce, while connections are cut', async (test) => {
  const { address, cells } = await startProbe(test);
  const probe = await probeNearEnd(test, address, 1, 300, { lossy: 5 });
  const spanning = probe.hold(2);
  await inLanes(
    8,
    (n) => n < 600,
    () => probe.count(1),
  );
  openGate(cells);
  assert.deepEqual([await spanning, cells[1], cells[2]], [1, 600, 1]);
});

it('under loss repeats an answered request only below a watermark that the server has seen', async (test) => {
  let watermark = 0;
  const repeats = [];
  const { address } = await bindingServer(test, ({ xid, xidRep }, socket) => {
    watermark = Math.max(watermark, xidRep);
    // As a yfs server does, it would run a request at the watermark again.
    if (xid <= watermark) repeats.push(xid < watermark ? 'below' : 'at');
    socket.write(reply(xid, 0, words(1)));
  });
  const probe = await probeAt(test, address, { lossy: { percent: 20, seed: 1 } });
  while (repeats.length < 20) await probe.inc(0);
  assert.deepEqual(new Set(repeats), new Set(['below']));
});
