import assert from 'node:assert/strict';
import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { it } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { scratchFolder } from '../support/harness.js';
import { newEtcd, NO_ETCD as skip, openEtcd } from './etcd.js';

/** An etcd with auth on, and the options to log in to it as root. */
async function newGuardedEtcd(flags = []) {
  const etcd = await newEtcd({ flags: ['--bcrypt-cost', '4', ...flags] });
  const { client, hosts } = etcd;
  await (await client.user('root').create('secret')).addRole(await client.role('root').create());
  return { ...etcd, options: { hosts, auth: { username: 'root', password: 'secret' } } };
}

/** A request to etcd's JSON gateway. An `etcd3` client would leave a socket open for each login. */
async function askGateway(host, path, body, headers = {}) {
  const sent = request(`${host}/v3/${path}`, { method: 'POST', headers, agent: false }).end(
    JSON.stringify(body),
  );
  const [response] = await once(sent, 'response');
  const answer = await json(response);
  assert.equal(response.statusCode, 200, answer.message);
  return answer;
}

function jwtFlags(test, ttl) {
  const file = join(scratchFolder(test), 'jwt.pem');
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  writeFileSync(file, privateKey.export({ type: 'pkcs1', format: 'pem' }));
  return ['--auth-token', `jwt,priv-key=${file},sign-method=RS256,ttl=${ttl}`];
}

/** Runs each kind of request that etcd 3.4 wants a token for, with one that `spoil` has just made stale. */
async function assertLogsInAgain(test, etcd, spoil) {
  const { id } = await etcd.grant(60_000);
  let revision;
  const steps = {
    transaction: async () => assert((revision = await etcd.transact({}, { 'a/b': 'c' }, id))),
    read: async () => assert.equal((await etcd.read('a/')).entries.length, 1),
    async watch() {
      const seen = [];
      assert(await etcd.watch('a/', revision - 1, 1500, (changes) => seen.push(changes.revision)));
      assert.deepEqual(seen, [revision]);
    },
    revocation: () => etcd.revoke(id),
  };
  for (const [name, step] of Object.entries(steps)) {
    await spoil(name);
    await test.test(`for a ${name}`, step);
  }
}

it('logs in again when a new user has made its JWT stale', { skip }, async (test) => {
  const { client, hosts, options } = await newGuardedEtcd(jwtFlags(test, '10m'));
  await client.auth.authEnable();
  async function addUser(name) {
    const { token } = await askGateway(hosts, 'auth/authenticate', { name: 'root', password: 'secret' });
    await askGateway(hosts, 'auth/user/add', { name, password: 'unused' }, { authorization: token });
  }
  await assertLogsInAgain(test, await openEtcd(test, options), addUser);
});

it('logs in again when its JWT has expired', { skip }, async (test) => {
  const { client, options } = await newGuardedEtcd(jwtFlags(test, '2s'));
  await client.auth.authEnable();
  await assertLogsInAgain(test, await openEtcd(test, options), () => sleep(3100));
});

it('logs in again when etcd finds no user name in a request', { skip }, async (test) => {
  const { client, options } = await newGuardedEtcd(jwtFlags(test, '10m'));
  await client.auth.authEnable();
  let losing = false;
  function callInvocationTransformer(call) {
    if (losing) call.metadata.remove('token');
    losing = false;
    return call;
  }
  const etcd = await openEtcd(test, { ...options, grpcOptions: { callInvocationTransformer } });
  await assertLogsInAgain(test, etcd, () => (losing = true));
});

it('says why etcd refuses a watch', { skip }, async (test) => {
  const { client, hosts } = await newGuardedEtcd();
  await client.user('nobody').create('secret');
  await client.auth.authEnable();
  const etcd = await openEtcd(test, { hosts, auth: { username: 'nobody', password: 'secret' } });
  await assert.rejects(
    etcd.watch('a/', 1, 10_000, () => {}),
    /refused the watch.*permission denied/,
  );
});

it('goes through a proxy, to log in or later, only if grpcOptions asks for that', { skip }, async (test) => {
  const { client, options } = await newGuardedEtcd();
  await client.auth.authEnable();
  let connections = 0;
  const proxy = createServer((socket) => (connections++, socket.destroy())).listen(0, '127.0.0.1');
  await once(proxy, 'listening');
  const { env } = process;
  test.after(() => ((process.env = env), proxy.close()));
  for (const name of ['grpc_proxy', 'https_proxy', 'http_proxy']) {
    process.env = { [name]: `http://127.0.0.1:${proxy.address().port}` };
    await (await openEtcd(test, options)).read('key');
  }
  assert.equal(connections, 0);
  const proxied = await openEtcd(test, { ...options, grpcOptions: { 'grpc.enable_http_proxy': 1 } });
  await assert.rejects(proxied.read('key'), /UNAVAILABLE/);
  assert(connections > 0);
});
