import assert from 'node:assert/strict';
import { PassThrough } from 'node:stream';
import { it } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { resolveConnectOptions } from '../../lib/client/options.js';
import { connectCluster, joinCluster } from '../../lib/cluster.js';
import {
  closeShared,
  configureShared,
  createServer,
  method,
  service,
  t,
  withOptions,
} from '../../lib/index.js';
import { resolveServerOptions } from '../../lib/server/options.js';
import { newClient, newServer, serve } from '../support/harness.js';

const Echo = service('test.Echo', { echo: method([t.string], t.string) });
const handlers = { echo: (text) => text };

// In place of Node's own, which prints them.
process.removeAllListeners('warning');
const warnings = [];
process.on('warning', ({ code, message }) => code === 'SHARDRPC_OPTION_TYPE' && warnings.push(message));

async function warningsOf(task) {
  await task();
  await nextTurn();
  return warnings.splice(0);
}

async function warns(pattern, task) {
  const seen = await warningsOf(task);
  assert.equal(seen.length, 1, `${task} gave ${JSON.stringify(seen)}`);
  assert.match(seen[0], pattern);
}

it('warns once of a flag that is no boolean, which means what it always has', async () => {
  const retransmit = () => assert.equal(resolveConnectOptions({ retransmit: 'false' }, {}).retransmit, true);
  await warns(/retransmit must be true or false, but it is a string\. It is taken as true/, retransmit);
  assert.deepEqual(await warningsOf(retransmit), []);
  for (const [name, value, taken] of [
    ['sendStacks', 'true', false],
    ['reflection', 1, false],
    ['reflection', null, true],
  ]) {
    await warns(new RegExp(`${name} must be .* taken as ${taken}`), () =>
      assert.equal(resolveServerOptions({ [name]: value })[name], taken),
    );
  }
});

it('warns of each other wrong type that works', async (test) => {
  const { server, address, stub } = await serve(test, Echo, handlers);
  test.after(closeShared);
  const Other = service('test.Other', {});
  for (const [pattern, task] of [
    [
      /tls must be a plain object, but it is a boolean.*TLS on/,
      () => resolveConnectOptions({ tls: false }, {}),
    ],
    [/options of connect\(\).*Promise/, () => newClient(test, address, Promise.resolve({}))],
    [/options of limits.*Map/, () => newServer(test, { limits: new Map() })],
    [/interceptors must be an array/, () => newClient(test, address, { interceptors: new Set() })],
    [/lossy.seed/, () => newClient(test, address, { lossy: { percent: 0, seed: '1' } })],
    [/allowUnauthenticated/, () => server.listen(0, { allowUnauthenticated: 'yes' })],
    [/name must be a string, but it is null/, () => server.bind(Other, {}, { name: null })],
    [/idempotent/, () => method([], t.void, { idempotent: null })],
    [/errors/, () => service('test.None', {}, { errors: null })],
    [/signal must be/, () => withOptions(stub, { signal: new EventTarget() })],
    [/name must be a string, but it is a number/, () => configureShared(Echo, address, { name: 7 })],
    [/reconnectTimeoutMs/, () => configureShared(Echo, address, { reconnectTimeoutMs: null })],
    [/advertise/, () => assert.rejects(joinCluster(server, 0, { advertise: 80, slots: 3 }), /power of two/)],
  ])
    await warns(pattern, task);
});

it("warns of etcd's options without showing them", async () => {
  const etcd = { auth: 'root:secret', credentials: { rootCertificate: 5 } };
  // The certificate is refused before anything is dialled.
  const seen = await warningsOf(() => assert.rejects(connectCluster({ etcd }), TypeError));
  assert.match(seen.join('\n'), /etcd\.auth must be.*\n.*etcd\.credentials\.rootCertificate must be/);
  assert.doesNotMatch(seen.join(), /secret/);
});

it('refuses a request that is none', async (test) => {
  await assert.rejects(newServer(test).accept(new PassThrough(), { request: 'GET /' }), /request must be/);
});

it('lets no option of a client or a server take a wrong type in silence', async () => {
  const resolvers = [
    (options) => resolveConnectOptions(options, {}),
    (options) => createServer(options).close(),
  ];
  for (const resolve of resolvers) {
    const listing = await Promise.resolve({ unknown: 1 }).then(resolve).catch(String);
    const names = /It has: (.*)\.$/.exec(listing)[1].split(', ');
    assert(names.length > 10);
    // Credentials can be any value.
    for (const name of names.filter((each) => each !== 'credentials')) {
      let refused = false;
      const seen = await warningsOf(() =>
        Promise.resolve({ [name]: Symbol() })
          .then(resolve)
          .catch((error) => (refused = error.message.includes(name))),
      );
      assert(refused || seen.join().includes(name), name);
    }
  }
});

it('says nothing of right options', async (test) => {
  class Settings {
    retransmit = false;
  }
  const server = { sendStacks: true, reflection: false, limits: Object.create(null) };
  const options = { server, client: new Settings(), listen: { allowUnauthenticated: false } };
  assert.deepEqual(await warningsOf(() => serve(test, Echo, handlers, options)), []);
});
