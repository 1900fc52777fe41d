import assert from 'node:assert/strict';
import { it } from 'node:test';
import { method, service, t, withOptions } from '../../lib/index.js';
import { failsWith, until } from '../support/harness.js';
import { PROBE, range, sever, startPool } from './support.js';

const Caller = service('test.Caller', { ring: method([t.callback([], t.void)], t.void) });

/** A client that has lost all its servers. `calls` makes a keyless call, a keyed one and one with a reference. */
async function strand(test, client) {
  let rings = 0;
  const prepare = (server) => server.bind(Caller, { ring: () => void rings++ });
  const pool = await startPool(test, 'ab', { prepare, client });
  for (const relay of Object.values(pool.relays)) sever(relay);
  await until(() => Object.values(pool.relays).every(({ refused }) => refused > 0));
  return {
    ...pool,
    calls(options = {}) {
      const [desk, caller] = [pool.desk, pool.client.get(Caller)].map((stub) => withOptions(stub, options));
      return [desk.any(1), desk.keyed(0, 2), caller.ring(() => {})];
    },
    /** Brings a server back, and counts the runs of each of `calls`. */
    async runsAfterReturn() {
      pool.relays.b.refusing = false;
      await until(() => pool.client.state === 'connected');
      // With reconnectTimeoutMs, this call may give up on the other server first.
      await until(() => pool.desk.keyed(0, PROBE).catch(() => false));
      assert.equal(pool.client.stats().callsInFlight, 0);
      return [pool.fleet.ran(1).length, pool.fleet.ran(2).length, rings];
    },
  };
}

const allFail = (calls, code, message) =>
  Promise.all(calls.map((call) => failsWith(call, code, 'not-executed', message)));

it('sends the calls that waited to the first server that returns', async (test) => {
  const { calls, client, runsAfterReturn, relays } = await strand(test);
  const waiting = calls();
  assert.equal(client.stats().callsInFlight, 3);
  relays.b.refusing = false;
  assert.deepEqual(await Promise.all(waiting), ['b', 'b', undefined]);
  assert.deepEqual(await runsAfterReturn(), [1, 1, 1]);
});

it('ends a waiting call at its deadline', async (test) => {
  const { calls, runsAfterReturn } = await strand(test);
  await allFail(calls({ timeoutMs: 50 }), 'TIMEOUT', /could not be sent within 50 ms/);
  assert.deepEqual(await runsAfterReturn(), [0, 0, 0]);
});

it('ends a waiting call after reconnectTimeoutMs', async (test) => {
  const { calls, runsAfterReturn } = await strand(test, { reconnectTimeoutMs: 500 });
  await allFail(calls(), 'UNAVAILABLE', /no connection/);
  assert.deepEqual(await runsAfterReturn(), [0, 0, 0]);
});

it('ends a waiting call when its signal aborts', async (test) => {
  const { calls, runsAfterReturn } = await strand(test);
  const controller = new AbortController();
  const waiting = calls({ signal: controller.signal });
  controller.abort('enough');
  for (const error of await allFail(waiting, 'CANCELLED')) assert.equal(error.cause, 'enough');
  assert.deepEqual(await runsAfterReturn(), [0, 0, 0]);
});

it('ends the waiting calls on cancelAll, and stays usable', async (test) => {
  const { calls, client, runsAfterReturn } = await strand(test);
  const waiting = calls();
  client.cancelAll();
  await allFail(waiting, 'CANCELLED', /cancelAll/);
  assert.deepEqual(await runsAfterReturn(), [0, 0, 0]);
});

it('ends the waiting calls on close, and refuses later ones', async (test) => {
  const { calls, client } = await strand(test);
  await Promise.all([allFail(calls(), 'CANCELLED', /closed/), client.close()]);
  await allFail(calls(), 'CANCELLED', /closed/);
});

it('bounds what waits by maxQueuedBytes', async (test) => {
  const { desk, client } = await strand(test, { limits: { maxQueuedBytes: 4096 } });
  const settled = Promise.allSettled(range(2000, (id) => desk.any(id)));
  client.cancelAll();
  const codes = (await settled).map(({ reason }) => reason.code);
  assert.deepEqual([...new Set(codes)], ['CANCELLED', 'OVERLOADED']);
});

it('aborts a call on the server that it has moved to', async (test) => {
  const { desk, fleet, relays, client } = await startPool(test, 'ab');
  const controller = new AbortController();
  const failed = failsWith(
    withOptions(desk, { signal: controller.signal }).holdAgain(1),
    'CANCELLED',
    'unknown',
  );
  await until(() => fleet.ran(1).length === 1);
  sever(relays[fleet.ran(1)[0]]);
  await until(() => fleet.ran(1).length === 2);
  controller.abort();
  await failed;
  assert.equal(client.stats().callsInFlight, 0);
});

it('ends its calls and its client session on every server when it closes', async (test) => {
  const { desk, fleet, client } = await startPool(test, 'ab');
  const failed = [1, 2].map((id) => failsWith(desk.hold(id), 'CANCELLED', 'unknown'));
  await until(() => fleet.ran(1).length + fleet.ran(2).length === 2);
  await Promise.all([client.close(), ...failed]);
  await until(() => Object.values(fleet.servers).every((server) => server.stats().sessions === 0));
});
