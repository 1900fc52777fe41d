import assert from 'node:assert/strict';
import { generateKeyPairSync, randomBytes, sign } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { describe, it } from 'node:test';
import { inspect } from 'node:util';
import { freePort } from '../../examples/cluster/etcd.js';
import { describe as describeMethod } from '../../lib/contract/signature.js';
import { method, service, t, withOptions } from '../../lib/index.js';
import { encodePrincipal, Extras, Welcome } from '../../lib/session/native/bodies.js';
import { NO_ETCD } from '../cluster/etcd.js';
import { Post } from '../cluster/members.js';
import { identity, NO_OPENSSL, trust } from '../support/certificates.js';
import { failsWith, gate, newClient, until } from '../support/harness.js';
import { NO_POSTGRES, postgresForSuite } from '../support/postgres.js';
import {
  call,
  declare,
  dialRaw,
  greetRaw,
  hashOf,
  hello,
  pdu,
  rawPeer,
  readTable,
  table,
} from '../support/raw-native.js';
import { startRelay } from '../support/relay.js';
import { KEPT, keyIn, MOVED, newRig } from './rig.js';
import { Refused, Tally } from './tally.js';

const Front = service('test.Front', { run: method([], t.void, { context: true }) });
const Doorman = service('test.Doorman', {
  who: method([t.string], t.string, { shardBy: 0, context: true }),
  secret: method([t.string], t.string, { shardBy: 0, context: true, internal: true }),
});
const who = (_key, { principal }) => inspect(principal);

describe('the servers of a cluster', { skip: NO_ETCD || NO_POSTGRES }, () => {
  const database = postgresForSuite();

  /** Resolves to what `task` does with the context of a keyless handler on this member. */
  async function onMember(test, { server, member }, task) {
    const done = gate();
    server.bind(Front, {
      run: (context) => (
        done.open(task(context)),
        done.then(
          () => {},
          () => {},
        )
      ),
    });
    await (await newClient(test, member.address)).get(Front).run();
    server.unbind(Front.name);
    return done;
  }

  it(
    'pass a principal, metadata and a large argument from key to key, over TLS',
    { skip: NO_OPENSSL },
    async (test) => {
      const rig = await newRig(test, database);
      const principal = { user: 'ann', roles: new Set(['teller']), since: new Date(5), limit: 7n };
      const authenticate = ({ credentials }) => credentials === 'ann' && principal;
      const tls = { ...identity('server'), ...trust(), requestCert: true };
      await rig.joinTwo({ server: { authenticate }, join: { tls } });
      const client = await rig.connect({ credentials: 'ann', tls: { ...trust(), ...identity('alice') } });
      const tally = withOptions(client.get(Tally), { metadata: { tag: 'mine' } });
      const text = 'é'.repeat(200_000);
      for (const [keys, server] of [
        [[MOVED], 'two'],
        [[MOVED, keyIn(1, 'next')], 'two'],
        [[MOVED, keyIn(1, 'next'), keyIn(0, 'next')], 'one'],
      ]) {
        const seen = await tally.hop(KEPT, keys, text);
        assert.deepEqual(
          { ...seen, callId: '' },
          { server, principal: inspect(principal), tag: 'mine', callId: '', text },
        );
      }
    },
  );

  it('use memberTls where their own options would not do', { skip: NO_OPENSSL }, async (test) => {
    const rig = await newRig(test, database);
    await rig.joinTwo({ join: { tls: identity('server'), memberTls: trust() } });
    const tally = (await rig.connect({ tls: trust() })).get(Tally);
    assert.equal((await tally.hop(KEPT, [MOVED], '')).server, 'two');
    await assert.rejects(rig.join('three', { join: { memberTls: { ca: 'none' } } }), /memberTls\.ca/);
  });

  it('give a handler what a call on its own server would', async (test) => {
    const rig = await newRig(test, database);
    const [one, two] = await rig.joinTwo();
    await (await rig.connect()).get(Tally).total(MOVED);
    await onMember(test, one, async ({ get }) => {
      const tally = get(Tally);
      await assert.rejects(tally.refuse(MOVED), Refused);
      await failsWith(tally.hop(KEPT, [MOVED, KEPT], ''), 'HANDLER_FAILED', 'executed', /would wait for it/);
      const once = withOptions(tally, { idempotencyKey: 'once' });
      assert.deepEqual([await once.secretAdd(MOVED, 1), await once.secretAdd(MOVED, 1)], [1, 1]);
      two.hold(true);
      const stop = new AbortController();
      const cancelled = withOptions(tally, { signal: stop.signal }).slowAdd(MOVED, 1);
      await two.isWaiting();
      stop.abort();
      await failsWith(cancelled, 'CANCELLED', 'unknown');
      await two.isWaiting(0);
      await failsWith(withOptions(tally, { timeoutMs: 50 }).slowAdd(MOVED, 1), 'TIMEOUT', 'unknown');
      await two.isWaiting(0);
      assert.equal(await tally.total(MOVED), 1);
    });
  });

  it("keep a handler's calls in order while their slot comes and goes", async (test) => {
    const rig = await newRig(test, database);
    const one = await rig.join('one');
    await one.has(2);
    let isMoving = true;
    const totals = onMember(test, one, async ({ get }) => {
      const calls = [];
      while (isMoving) {
        for (let at = 0; at < 5; at++) calls.push(get(Tally).secretAdd(MOVED, 1));
        await calls.at(-20);
      }
      return Promise.all(calls);
    });
    for (const name of ['two', 'three']) {
      const other = await rig.join(name);
      await until(() => other.runs() > 100);
      await other.server.close();
      const runs = one.runs();
      await until(() => one.runs() > runs + 100);
    }
    isMoving = false;
    assert((await totals).every((total, at) => total === at + 1));
  });

  it('reach other keys while they drain, also without a store', async (test) => {
    const rig = await newRig(test, database);
    const prepare = (name) => (server) => server.bind(Post, { visit: () => name, name: () => name });
    const [one, two] = await Promise.all(
      ['one', 'two'].map((name) => rig.join(name, { server: { store: undefined }, prepare: prepare(name) })),
    );
    await Promise.all([one.has(1), two.has(1)]);
    const visited = gate();
    one.server.bind(Front, {
      async run({ get, draining }) {
        const drained = new Promise((resolve) => draining.addEventListener('abort', resolve));
        void one.server.close();
        await drained;
        visited.open(await Promise.all([KEPT, MOVED].map((key) => get(Post).visit(key))));
      },
    });
    await (await newClient(test, one.member.address)).get(Front).run();
    assert.deepEqual(await visited, ['two', 'two']);
  });

  it('deliver messages and timers to each other', async (test) => {
    const rig = await newRig(test, database);
    const [one, two] = await rig.joinTwo();
    const tally = (await rig.connect()).get(Tally);
    await Promise.all([
      tally.give(KEPT, MOVED, 1),
      tally.give(KEPT, MOVED, 10, 50),
      tally.give(MOVED, KEPT, 5),
    ]);
    await until(async () => (await tally.total(MOVED)) === 11 && (await tally.total(KEPT)) === 5);
    assert.deepEqual([one.runs(), two.runs()], [1, 2]);
  });

  it('send no call to a server that cannot prove that it is the member', async (test) => {
    const rig = await newRig(test, database);
    const one = await rig.join('one');
    await one.has(2);
    const impostor = await startImpostor(test);
    const relay = await startRelay(test, impostor.address);
    const address = `127.0.0.1:${await freePort()}`;
    await (await rig.join('two', { address, join: { advertise: relay.address } })).has(1);
    const total = onMember(test, one, ({ get }) => get(Tally).secretAdd(MOVED, 1));
    await until(() => impostor.connections >= 2);
    assert.deepEqual(new Set(impostor.kinds), new Set(['HELLO']));
    relay.target = address;
    assert.equal(await total, 1);
  });

  it('take an internal call or a principal only from one that has proved itself', async (test) => {
    const rig = await newRig(test, database);
    const prepare = (server) => server.bind(Doorman, { who, secret: who });
    const { member, has } = await rig.join('one', { prepare });
    await has(2);
    const prefix = `shardrpc/${rig.options.name}/members/`;
    const { key: serverKey } = JSON.parse(
      Object.values(await rig.etcd.client.getAll().prefix(prefix).strings())[0],
    );
    const pair = generateKeyPairSync('ed25519');
    const { x: key } = pair.publicKey.export({ format: 'jwk' });
    const idSeed = randomBytes(16);
    function greeting(attempt, { to = serverKey, signer = pair.privateKey } = {}) {
      const text = `shardrpc hello ${to} ${idSeed.toString('base64url')} ${attempt}`;
      const memberProof = Buffer.concat([
        Buffer.from(key, 'base64url'),
        sign(null, Buffer.from(text), signer),
      ]);
      return { newest: 2, idSeed, attempt, memberProof };
    }
    async function answerTo(options) {
      const peer = await dialRaw(test, member.address);
      peer.send(hello(options));
      const { kind, code } = await peer.next();
      return code ?? kind;
    }
    async function ask(peer) {
      const { bytes } = Extras.encode({ principal: encodePrincipal('root') });
      const answers = [];
      for (const [methodId, name] of ['who', 'secret'].entries()) {
        const request = { methodId, hash: hashOf('k'), extrasBytes: bytes.length };
        peer.send(
          declare(methodId, Doorman.name, name, JSON.parse(describeMethod(Doorman.methods[name]).json)),
          call(methodId + 1, Buffer.concat([table('k'), bytes]), request),
        );
        const { code, body } = await peer.expect('REPLY');
        answers.push(code ?? readTable(body, { text: 'string' }).text);
      }
      return answers;
    }

    const stranger = await greetRaw(test, member.address, { newest: 2, idSeed: randomBytes(16) });
    assert.deepEqual(await ask(stranger), ['undefined', 'UNKNOWN_METHOD']);
    stranger.send(pdu('WAKE'));
    assert.equal((await stranger.expect('GOODBYE')).code, 'PROTOCOL_ERROR');
    assert.equal(await answerTo(greeting(1)), 'UNAVAILABLE');

    await rig.etcd.client
      .put(`${prefix}1`)
      .value(JSON.stringify({ version: 1, address: '127.0.0.1:1', leaving: true, key }));
    await until(async () => (await answerTo(greeting(1))) === 'WELCOME');
    assert.equal(await answerTo(greeting(1)), 'UNAVAILABLE');
    assert.equal(await answerTo(greeting(2, { to: key })), 'UNAUTHENTICATED');
    assert.equal(
      await answerTo(greeting(2, { signer: generateKeyPairSync('ed25519').privateKey })),
      'UNAUTHENTICATED',
    );
    const proved = await greetRaw(test, member.address, greeting(2));
    assert.deepEqual(await ask(proved), ["'root'", "'root'"]);
    const { secret, instance } = proved.welcome;
    assert.equal(await answerTo({ newest: 2, idSeed, secret, instance, attempt: 3 }), 'UNAUTHENTICATED');
  });
});

/** Welcomes whoever connects, with a proof that is none, and notes the kinds of the PDUs that it gets. */
async function startImpostor(test) {
  const impostor = { connections: 0, kinds: [] };
  const limits = { leaseMs: 10_000, creditBytes: 1 << 20, maxFrameBytes: 1 << 20 };
  const { bytes } = Welcome.encode({
    secret: randomBytes(16),
    instance: 'x',
    ...limits,
    memberProof: randomBytes(64),
  });
  const server = createServer(async (socket) => {
    const peer = rawPeer(test, socket);
    impostor.kinds.push((await peer.next())?.kind ?? 'HELLO');
    peer.send(pdu('WELCOME', { short: 2, first: 0x70726873 }, bytes));
    impostor.kinds.push(...(await peer.rest()).map(({ kind }) => kind));
    impostor.connections++;
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  test.after(() => server.close());
  return Object.assign(impostor, { address: `127.0.0.1:${server.address().port}` });
}
