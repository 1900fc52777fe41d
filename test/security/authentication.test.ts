import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { inspect } from 'node:util';
import { Reflection } from '../../lib/contract/reflection.js';
import { connect, method, service, t } from '../../lib/index.js';
import { failsWith, gate, newClient, newServer, until } from '../support/harness.js';
import { call, declare, dialRaw, hello, pdu, table } from '../support/raw-native.js';
import { startRelay } from '../support/relay.js';
import { skipOf, WAYS, waysAmong } from '../transport/ways.js';
import handlers, { Who } from './who.js';

const USERS = new Map([
  ['secret-of-alice', { name: 'alice' }],
  ['secret-of-bob', { name: 'bob' }],
]);
const ALICE = { credentials: 'secret-of-alice' };
const BOB = { credentials: 'secret-of-bob' };
const authenticate = async ({ credentials }) => USERS.get(credentials);
const refused = (attempt) => failsWith(attempt, 'UNAUTHENTICATED', 'not-executed');

async function start(test, options = {}, place = 'bind') {
  const server = newServer(test, { authenticate, ...options });
  if (place === 'bind') server.bind(Who, handlers);
  else server.mount(Who, new URL('./who.ts', import.meta.url));
  return { server, ...(await server.listen(0)) };
}

function helloAs({ credentials }, { secret = Buffer.alloc(0), instance = '' } = {}, attempt = 1) {
  const body = table(secret, instance, attempt, 1, true, 1 << 24, JSON.stringify(credentials));
  return pdu('HELLO', { short: 1, first: hello().readUInt32LE(8), second: 1 }, body);
}

async function codesAfter(test, address, ...pdus) {
  const peer = await dialRaw(test, address);
  peer.send(...pdus);
  return (await peer.rest()).map(({ code }) => code);
}

for (const way of waysAmong(Object.keys(WAYS))) {
  it(`over ${way} admits only the right credentials`, { skip: skipOf(way) }, async (test) => {
    const requests = [];
    const server = newServer(test, {
      authenticate: (request) => (requests.push(request), authenticate(request)),
    });
    server.bind(Who, handlers);
    const { address, options } = await WAYS[way](test, server);
    await refused(connect(address, options));
    await refused(connect(address, { ...options, credentials: 'a guess' }));
    assert.equal(server.stats().sessions, 0);
    const client = await newClient(test, address, { ...options, ...ALICE });
    assert.equal(await client.get(Who).who(0), '{"name":"alice"}');
    const { remoteAddress, headers, certificate } = requests.at(-1);
    assert.equal(remoteAddress, /unix|duplex/.test(way) ? undefined : '127.0.0.1');
    assert.equal(headers?.upgrade, /^ws|WebSocket/.test(way) ? 'websocket' : undefined);
    assert.equal(certificate, undefined);
  });
}

describe('the principal', () => {
  for (const place of ['bind', 'mount']) {
    it(`is each caller's own on ${place}, in calls on references too`, async (test) => {
      const { address } = await start(test, {}, place);
      const stubs = [];
      for (const user of [ALICE, BOB]) stubs.push((await newClient(test, address, user)).get(Who));
      const expected = ['{"name":"alice"}', '{"name":"bob"}'];
      const badges = await Promise.all(stubs.map((stub) => stub.badge()));
      assert.deepEqual(await Promise.all(badges.map((badge) => badge.who())), expected);
      for (let key = 0; key < 16; key++)
        assert.deepEqual(await Promise.all(stubs.map((stub) => stub.who(key))), expected);
    });
  }

  it('outlives a shard, also for the calls that were queued for it', async (test) => {
    const { address } = await start(test, { shards: 1 }, 'mount');
    const stub = (await newClient(test, address, ALICE)).get(Who);
    await stub.who(0);
    const [crash, queued] = [stub.die(0), stub.who(0)];
    await failsWith(crash, 'SHARD_CRASHED', 'executed');
    assert.deepEqual([await queued, await stub.who(0)], Array(2).fill('{"name":"alice"}'));
  });

  it('is a copy of plain data, and nothing else admits a client', async (test) => {
    let principal;
    const { address } = await start(test, { authenticate: () => principal });
    for (principal of [undefined, null, false, '', new (class User {})(), { can() {} }, [new WeakMap()]])
      await refused(connect(address));
    principal = Object.assign(Object.create(null), { id: 1, roles: new Set(['a']), key: Buffer.from([7]) });
    const stub = (await newClient(test, address)).get(Who);
    principal.id = 2;
    assert.equal(JSON.parse(await stub.who(0)).id, 1);
  });

  it('follows credentials that are renewed for a new connection', async (test) => {
    let issued = 0;
    const options = {
      shards: 1,
      authenticate: ({ credentials }) => credentials.serial === issued && credentials,
      samePrincipal: (earlier, later) => earlier.name === later.name,
    };
    const { server, address } = await start(test, options, 'mount');
    const relay = await startRelay(test, address);
    const credentials = async () => ({ name: 'alice', serial: ++issued });
    const stub = (await newClient(test, relay.address, { credentials })).get(Who);
    const badge = await stub.badge();
    assert.equal(JSON.parse(await badge.who()).serial, 1);
    relay.cut();
    assert.equal(JSON.parse(await badge.who()).serial, 2);
    assert.deepEqual([server.stats().sessions, server.stats().reconnections], [1, 1]);
  });
});

it('fails calls while the credentials are refused, and goes on once they are not', async (test) => {
  const { server, address } = await start(test);
  const relay = await startRelay(test, address);
  let token = ALICE.credentials;
  const client = await newClient(test, relay.address, { credentials: () => token });
  token = 'expired';
  relay.cut();
  await until(() => client.state === 'reconnecting');
  await refused(client.get(Who).who(0));
  token = ALICE.credentials;
  await until(() => client.state === 'connected');
  assert.equal(await client.get(Who).who(0), '{"name":"alice"}');
  assert.equal(server.stats().sessions, 1);
});

it("refuses another principal's resume secret, and leaves its owner undisturbed", async (test) => {
  const { server, address } = await start(test);
  const alice = await dialRaw(test, address);
  alice.send(helloAs(ALICE));
  const welcome = await alice.expect('WELCOME');
  for (const other of [BOB, { credentials: null }])
    assert.deepEqual(await codesAfter(test, address, helloAs(other, welcome, 1000)), ['UNAUTHENTICATED']);
  assert.deepEqual(await alice.exchange(), []);
  assert.equal(server.stats().reconnections, 0);
  const again = await dialRaw(test, address);
  again.send(helloAs(ALICE, welcome, 2));
  assert.deepEqual((await again.expect('WELCOME')).secret, welcome.secret);
});

describe('before its welcome, a peer', () => {
  it('reaches nothing', async (test) => {
    const verdict = gate();
    const { server, address } = await start(test, { authenticate: () => verdict });
    const request = [declare(0, 'test.Who', 'who', {}), call(1, table(0))];
    for (const pdus of [request, [pdu('PING')], [helloAs(ALICE), ...request], [helloAs(ALICE), helloAs(BOB)]])
      assert.deepEqual(await codesAfter(test, address, ...pdus), ['PROTOCOL_ERROR']);
    verdict.open('anyone');
    await newClient(test, address);
    assert.deepEqual([server.stats().calls, server.stats().sessions], [0, 1]);
  });

  it('may send only a small frame', async (test) => {
    const { address } = await start(test);
    assert.deepEqual(await codesAfter(test, address, Buffer.from([0, 0, 0x40, 8])), ['PROTOCOL_ERROR']);
    await failsWith(connect(address, { credentials: 'x'.repeat(16 * 1024) }), 'TOO_LARGE', 'not-executed');
  });

  it('has little time, also if it is the hook that is slow', async (test) => {
    const options = { authenticate: () => gate(), limits: { handshakeTimeoutMs: 50 } };
    const { server, address } = await start(test, options);
    for (const pdus of [[], [helloAs(ALICE).subarray(0, 20)], [helloAs(ALICE)]])
      assert.deepEqual(await codesAfter(test, address, ...pdus), []);
    await until(() => server.stats().connections === 0);
  });
});

it('shows its reflection only to those it admits', async (test) => {
  const { address } = await start(test);
  const request = [declare(0, Reflection.name, 'list', {}), call(1, table())];
  assert.match(
    String(await codesAfter(test, address, hello(), ...request)),
    /^(PROTOCOL_ERROR|UNAUTHENTICATED)$/,
  );
  const { objects } = await (await newClient(test, address, ALICE)).get(Reflection).list();
  assert.deepEqual(
    objects.map(({ name }) => name),
    ['test.Who'],
  );
});

it('speaks the classic dialect only if told that it is unauthenticated', async (test) => {
  const Old = service('test.Old', { who: method([t.i32], t.string, { proc: 100, context: true }) });
  const { server } = await start(test);
  server.bind(Old, handlers);
  await assert.rejects(server.listen(0, { dialect: 'classic' }), /allowUnauthenticated/);
  const { address } = await server.listen(0, { dialect: 'classic', allowUnauthenticated: true });
  assert.equal(await (await newClient(test, address, { dialect: 'classic' })).get(Old).who(0), 'nobody');
  await assert.rejects(connect(address, { dialect: 'classic', ...ALICE }), /cannot carry credentials/);
  await refused(connect((await server.listen(0, { allowUnauthenticated: true })).address));
});

it('keeps secrets out of logs, errors and stats', async (test) => {
  const seen = [];
  const write = (...args) => seen.push(args);
  const logger = { debug: write, info: write, warn: write, error: write };
  const strict = ({ credentials }) => USERS.get(credentials) ?? assert.fail(`unknown: ${credentials}`);
  const { server, address } = await start(test, { logger, authenticate: strict });
  seen.push(await refused(connect(address, { logger, credentials: 'secret-of-nobody' })));
  const broken = () => Promise.reject(new Error('cannot renew secret-of-alice'));
  seen.push((await refused(connect(address, { logger, credentials: broken }))).stack);
  for (const url of [
    'ws://me:secret-of-me@127.0.0.1:0',
    'tcp://me:secret-of-me@127.0.0.1:0',
    'ws://?secret-of-me',
  ])
    await assert.rejects(connect(url), (error) => seen.push(error) > 0);
  const alice = await dialRaw(test, address);
  alice.send(helloAs(ALICE));
  const welcome = await alice.expect('WELCOME');
  await codesAfter(test, address, helloAs(BOB, welcome, 2));
  const client = await newClient(test, address, { logger, ...ALICE });
  const text = inspect([seen, server.stats(), server, client], { depth: null, maxArrayLength: null });
  assert.match(text, /refused a client/);
  assert.doesNotMatch(text, new RegExp(`secret-of|${welcome.secret.toString('hex')}`));
});
