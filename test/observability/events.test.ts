import assert from 'node:assert/strict';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { it } from 'node:test';
import { method, service, t } from '../../lib/index.js';
import { serve, until } from '../support/harness.js';
import { startLab } from '../support/lab.js';

function listenTo(test, name) {
  const messages = [];
  const listener = (message) => messages.push(message);
  subscribe(`shardrpc:${name}`, listener);
  test.after(() => unsubscribe(`shardrpc:${name}`, listener));
  return messages;
}

it('publishes calls, client sessions, shard deaths and client states', async (test) => {
  const names = ['call:start', 'call:end', 'session:begin', 'session:end', 'shard:death', 'client:state'];
  const [starts, ends, begun, ended, deaths, states] = names.map((name) => listenTo(test, name));
  const { lab, client, address } = await startLab(test, 'mount');
  await lab.inc(1);
  await assert.rejects(lab.die('exit'));
  await client.close();
  await until(() => ended.length === 1);
  assert.deepEqual(begun, ended);
  assert.deepEqual(
    starts.map(({ method }) => method),
    ['test.Lab.inc', 'test.Lab.die'],
  );
  assert.deepEqual(
    starts.map(({ session }) => ({ session })),
    [begun[0], begun[0]],
  );
  assert.deepEqual(
    ends.map((end) => ({ ...end, durationMs: typeof end.durationMs })),
    starts.map((start, at) => ({ ...start, failed: at === 1, durationMs: 'number' })),
  );
  assert.deepEqual(
    deaths.map(({ shard, deathsInARow }) => [shard, deathsInARow]),
    [[0, 1]],
  );
  assert.deepEqual(
    states,
    ['connected', 'closed'].map((state) => ({ address, state, error: undefined })),
  );
});

it('tells of a broken connection, its repair and the close, once each', async (test) => {
  const { client, relay } = await startLab(test, 'bind', { relay: true });
  const heard = [];
  client.on('state', (state, error) => heard.push([state, error instanceof Error]));
  relay.cut();
  await until(() => heard.length === 2);
  await client.close();
  assert.deepEqual(heard, [
    ['reconnecting', true],
    ['connected', false],
    ['closed', false],
  ]);
});

it('shows a server that falls silent as a change of state, with no call outstanding', async (test) => {
  const { server, client } = await startLab(test, 'bind', { client: { pingIntervalMs: 100 } });
  server.setReachable(false);
  await until(() => client.state === 'reconnecting');
  server.setReachable(true);
  await until(() => client.state === 'connected');
});

it('shows a classic server that has gone as a change of state', async (test) => {
  const Idle = service('test.Idle', { ping: method([], t.void, { proc: 100 }) });
  const classic = { dialect: 'classic' };
  const { server, client } = await serve(test, Idle, { ping() {} }, { listen: classic, client: classic });
  const change = new Promise((resolve) => client.on('state', resolve));
  const closing = server.close();
  assert.equal(await change, 'reconnecting');
  await Promise.all([client.close(), closing]);
});

it('does not call a listener after off()', async (test) => {
  const { client } = await startLab(test, 'bind');
  const heard = [];
  const listener = (state) => heard.push(state);
  const closing = client.on('state', listener).close();
  client.off('state', listener);
  await closing;
  assert.deepEqual([client.state, heard], ['closed', []]);
});
