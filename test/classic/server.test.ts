import assert from 'node:assert/strict';
import { it } from 'node:test';
import { openGate } from '../fixtures/lab.js';
import { failsWith, until } from '../support/harness.js';
import { PROC, Probe } from './probe.js';
import { BIND, boundClient, rawClient, request, words } from './raw.js';
import { MEBIBYTE, newLogger, probeAt, startProbe } from './support.js';

const failed = (status) => [status, undefined];

it('runs a request once, through a duplicate in each of the four states', async (test) => {
  const { server, address, cells } = await startProbe(test);
  const raw = await boundClient(test, address);
  raw.send(2, PROC.hold, words(1));
  raw.send(2, PROC.hold, words(1));
  assert.deepEqual(await raw.call(3, PROC.inc, words(1)), [0, 2]);
  openGate(cells);
  assert.equal((await raw.next()).xid, 2);
  assert.deepEqual(await raw.call(2, PROC.hold, words(1)), [0, 1]);
  await raw.call(4, PROC.inc, words(1), { xidRep: 3 });
  assert.deepEqual(await raw.call(2, PROC.hold, words(1)), failed(-4));
  assert.deepEqual(server.stats().duplicates, { INPROGRESS: 1, DONE: 1, FORGOTTEN: 1 });
  assert.equal(cells[1], 1);
});

it('takes xids out of order, as the threads of a C++ client send them', async (test) => {
  const { address } = await startProbe(test);
  const raw = await boundClient(test, address);
  for (const [at, xid] of [5, 3, 4, 2].entries()) {
    assert.deepEqual(await raw.call(xid, PROC.count, words(1), { xidRep: 1 }), [0, at + 1]);
  }
});

it('keeps the client session through a replayed bind', async (test) => {
  const { address } = await startProbe(test);
  const raw = await boundClient(test, address);
  const bindAgain = () => raw.call(1, BIND, words(0), { serverNonce: 0 });
  assert.deepEqual(await bindAgain(), [0, raw.identity.serverNonce]);
  await raw.call(2, PROC.count, words(1), { xidRep: 1 });
  assert.deepEqual(await bindAgain(), failed(-4));
  assert.deepEqual(await raw.call(2, PROC.count, words(1), { xidRep: 1 }), [0, 1]);
});

it('replies on the newest connection, even when an older one speaks later', async (test) => {
  const { address, cells } = await startProbe(test);
  const old = await boundClient(test, address);
  old.send(2, PROC.hold, words(1));
  await until(() => cells[1] === 1);
  const newer = await rawClient(test, address, old.identity);
  await newer.call(3, PROC.inc, words(1));
  old.send(4, PROC.count, words(2));
  assert.equal((await newer.next()).xid, 4);
  openGate(cells);
  assert.equal((await newer.next()).xid, 2);
  assert.deepEqual(old.replies, []);
});

it('keeps a reply that had no connection to go on', async (test) => {
  const { server, address, cells } = await startProbe(test);
  const old = await boundClient(test, address);
  old.send(2, PROC.hold, words(1));
  old.socket.end();
  await until(() => server.stats().connections === 0);
  openGate(cells);
  await until(() => server.stats().calls === 1);
  assert.deepEqual(await (await rawClient(test, address, old.identity)).call(2, PROC.hold, words(1)), [0, 1]);
});

it('aborts a call that the watermark says was given up', async (test) => {
  const { address, cells } = await startProbe(test);
  const raw = await boundClient(test, address);
  raw.send(2, PROC.wait, words(1));
  await raw.call(3, PROC.inc, words(1), { xidRep: 2 });
  assert.equal(cells[1], 1);
});

it('keeps nothing for clt_nonce 0, and does not mix up such clients', async (test) => {
  const { server, address } = await startProbe(test);
  const [a, b] = [await boundClient(test, address, 0), await boundClient(test, address, 0)];
  assert.deepEqual(await a.call(2, PROC.count, words(1)), [0, 1]);
  assert.deepEqual(await b.call(2, PROC.count, words(1)), [0, 2]);
  assert.equal(server.stats().replyWindow.entries, 0);
  for (const { socket } of [a, b]) socket.destroy();
  await until(() => server.stats().sessions === 0);
  assert.deepEqual(await (await rawClient(test, address, a.identity)).call(3, PROC.count, words(1)), [0, 3]);
});

it('answers the client of an earlier instance with -5, even after its bind is replayed', async (test) => {
  const [earlier, later] = [await startProbe(test), await startProbe(test)];
  for (const clientNonce of [7, 0]) {
    const { identity } = await boundClient(test, earlier.address, clientNonce);
    const raw = await rawClient(test, later.address, identity);
    assert.deepEqual(await raw.call(2, PROC.count, words(1)), failed(-5));
    await raw.call(1, BIND, words(0), { serverNonce: 0 });
    assert.deepEqual(await raw.call(2, PROC.count, words(1)), failed(-5));
  }
  assert.equal(later.cells[1], 0);
});

for (const mount of [false, true]) {
  it(`answers bad requests to a ${mount ? 'mounted' : 'bound'} service, and goes on`, async (test) => {
    const { address, cells } = await startProbe(test, { mount });
    const bystander = await probeAt(test, address, { retransmit: false });
    const waiting = bystander.hold(2);
    const raw = await boundClient(test, address);
    let xid = 2;
    for (const [proc, payload, status] of [
      [999, words(1), -8],
      [PROC.count, words(), -2],
      [PROC.count, Buffer.alloc(3), -2],
      [PROC.count, words(1, 1), -2],
      [PROC.inc, words(), -2],
      [Probe.methods.size.proc, words(-1), -2],
      [BIND, words(), -2],
      [PROC.fail, words(0), -9],
      [PROC.fail, words(1), -3],
      [PROC.zeros, words(10 * MEBIBYTE - 27), -3],
    ]) {
      assert.deepEqual(await raw.call(xid++, proc, payload), failed(status), `proc ${proc}`);
    }
    assert.deepEqual(await raw.call(50, PROC.count, words(1), { xidRep: 51 }), failed(-4));
    assert.deepEqual(await raw.call(-3, PROC.count, words(1), { xidRep: -4 }), failed(-4));
    for (const size of [0, 23, 10 * MEBIBYTE + 1, -1]) {
      const broken = await rawClient(test, address);
      broken.socket.write(words(size));
      await broken.closed;
    }
    assert.deepEqual(await raw.call(xid, PROC.count, words(1)), [0, 1]);
    openGate(cells);
    assert.equal(await waiting, 1);
  });
}

it('answers -9 when the shard dies, and again from the reply window', async (test) => {
  const logger = newLogger();
  const { server, address } = await startProbe(test, { mount: true, logger });
  const raw = await boundClient(test, address);
  assert.deepEqual(await raw.call(2, PROC.fail, words(2)), failed(-9));
  assert.deepEqual(await raw.call(2, PROC.fail, words(2)), failed(-9));
  assert.deepEqual(await raw.call(3, PROC.inc, words(1)), [0, 2]);
  assert.equal(server.stats().shards[0].restarts, 1);
  assert(logger.has(/^error: shard 0 died/));
});

it('refuses calls at maxCallsInFlight and while it shuts down, as not executed', async (test) => {
  const { server, address, cells } = await startProbe(test, { limits: { maxCallsInFlight: 1 } });
  const probe = await probeAt(test, address, { reconnectTimeoutMs: 0 });
  const waiting = probe.hold(1);
  await failsWith(probe.count(2), 'OVERLOADED', 'not-executed', /status -7001/);
  const closed = server.close({ timeoutMs: 60_000 });
  await failsWith(probe.count(2), 'UNAVAILABLE', 'not-executed', /status -7002/);
  openGate(cells);
  assert.deepEqual([await waiting, cells[2]], [1, 0]);
  await closed;
});

it('closes a connection that stalls inside a PDU, and not one that is idle', async (test) => {
  const logger = newLogger();
  const limits = { frameTimeoutMs: 40, handshakeTimeoutMs: 10 };
  const { address } = await startProbe(test, { limits, logger });
  const idle = await rawClient(test, address);
  for (const length of [2, 26]) {
    const stalled = await rawClient(test, address);
    stalled.socket.write(request({ xid: 1, proc: BIND, payload: words(0) }).subarray(0, length));
    await stalled.closed;
  }
  await idle.bind();
  assert(logger.has(/^warn: .*frameTimeoutMs \(40\)/));
});
