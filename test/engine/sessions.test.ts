import assert from 'node:assert/strict';
import { it } from 'node:test';
import { connect, withOptions } from '../../lib/index.js';
import { openGate, REASONS } from '../fixtures/lab.js';
import { failsWith, until } from '../support/harness.js';
import { startLab, startLabServer } from '../support/lab.js';

it('sends a request again if it was lost, and replays the reply if that was', async (test) => {
  const { lab, relay, cells, server } = await startLab(test, 'bind', { relay: true });
  relay.dropping.replies = true;
  const answered = lab.count(1);
  await until(() => cells[1] === 1);
  relay.dropping.requests = true;
  const unheard = lab.count(1);
  await new Promise(setImmediate);
  relay.cut();
  assert.deepEqual(await Promise.all([answered, unheard]), [1, 2]);
  const { duplicates, reconnections } = server.stats();
  assert.deepEqual([duplicates.DONE, reconnections, cells[1]], [1, 1, 2]);
});

it('delivers the reply of a running call on the newest connection', async (test) => {
  const { lab, relay, cells, server } = await startLab(test, 'bind', { relay: true });
  const held = lab.hold(1);
  await until(() => cells[1] === 1);
  relay.cut();
  await until(() => server.stats().duplicates.INPROGRESS === 1);
  openGate(cells);
  assert.deepEqual([await held, cells[1]], [1, 1]);
});

it('never retransmits on a connection that works', async (test) => {
  const { lab, cells, server } = await startLab(test, 'bind', { client: { pingIntervalMs: 1000 } });
  await failsWith(withOptions(lab, { timeoutMs: 1500 }).hold(1), 'TIMEOUT', 'unknown');
  assert.deepEqual(server.stats().duplicates, { INPROGRESS: 0, DONE: 0, FORGOTTEN: 0 });
  openGate(cells);
});

it('finds a connection that has gone silent by its pings, and replaces it', async (test) => {
  const { lab, relay, cells } = await startLab(test, 'bind', { relay: true, client: { pingIntervalMs: 50 } });
  relay.dropping = { requests: true, replies: true };
  const call = lab.count(1);
  await until(() => relay.connections > 1);
  relay.cut();
  assert.deepEqual([await call, cells[1]], [1, 1]);
});

it('says that a call which could not be sent did not run, and why', async (test) => {
  const { lab, relay, server } = await startLab(test, 'bind', { relay: true });
  relay.refusing = true;
  relay.cut();
  await until(() => server.stats().connections === 0 && relay.refused > 0);
  await failsWith(withOptions(lab, { timeoutMs: 50 }).count(1), 'TIMEOUT', 'not-executed', /not connected/);
  relay.refusing = false;
  assert.equal(await lab.count(1), 1);
});

it('after a restart fails calls in flight as unknown, runs idempotent ones anew, and goes on', async (test) => {
  const { lab, relay, cells } = await startLab(test, 'bind', { relay: true });
  const once = failsWith(lab.hold(1), 'SERVER_RESTARTED', 'unknown');
  const again = lab.holdAgain(2);
  // Run anew, this one would land behind the later call for its key.
  const passed = failsWith(lab.holdAgain(3), 'SERVER_RESTARTED', 'unknown');
  await lab.count(3);
  relay.target = (await startLabServer(test, 'bind', {}, cells)).address;
  relay.cut();
  await Promise.all([once, passed]);
  assert.equal(await lab.inc(1), 2);
  openGate(cells);
  assert.deepEqual([await again, cells[1], cells[3]], [2, 1, 2]);
});

it('refuses a client that returns after its lease, and never takes it for new', async (test) => {
  const { lab, relay, cells, server } = await startLab(test, 'bind', {
    relay: true,
    server: { leaseMs: 400 },
  });
  const call = failsWith(lab.awaitAbort(1), 'SESSION_EXPIRED', 'unknown');
  await until(() => cells[1] === 1);
  relay.refusing = true;
  relay.cut();
  await until(() => server.stats().sessions === 0);
  relay.refusing = false;
  await call;
  assert.equal(await lab.inc(1), 2);
  assert.equal(REASONS[cells[1]], 'SESSION_EXPIRED');
});

it('with retransmit off keeps no replies, and fails the calls of a broken connection', async (test) => {
  const { lab, relay, cells, server } = await startLab(test, 'bind', {
    relay: true,
    client: { retransmit: false },
  });
  const call = failsWith(lab.awaitAbort(1), 'UNAVAILABLE', 'unknown');
  relay.dropping.replies = true;
  const answered = failsWith(lab.count(2), 'UNAVAILABLE', 'unknown');
  await until(() => cells[2] === 1);
  assert.equal(server.stats().replyWindow.keptBytes, 0);
  relay.cut();
  await Promise.all([call, answered]);
  assert.equal(await lab.count(2), 2);
});

it('empties the reply window when the client is idle', async (test) => {
  const { lab, server } = await startLab(test, 'bind');
  await Promise.all([lab.inc(1), lab.zeros(100_000)]);
  await until(() => server.stats().replyWindow.entries === 0);
  assert.equal(server.stats().replyWindow.keptBytes, 0);
});

it('fails to connect at once when refused, and waits for the server when given time', async (test) => {
  const { address, relay } = await startLab(test, 'bind', { relay: true });
  const { server, address: dead } = await startLabServer(test, 'bind');
  await server.close();
  await failsWith(connect(dead), 'UNAVAILABLE', 'not-executed', /ECONNREFUSED/);
  await failsWith(connect(dead, { connectTimeoutMs: 100 }), 'UNAVAILABLE', 'not-executed', /within 100 ms/);
  Object.assign(relay, { target: address, refusing: true });
  const connecting = connect(relay.address, { connectTimeoutMs: 30_000 });
  await until(() => relay.refused > 2);
  relay.refusing = false;
  await (await connecting).close();
});
