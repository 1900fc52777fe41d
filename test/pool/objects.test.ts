import assert from 'node:assert/strict';
import { it } from 'node:test';
import { method, release, service, t, withOptions } from '../../lib/index.js';
import { emptied } from '../objects/support.js';
import { failsWith, until } from '../support/harness.js';
import { keyOn, range, reaches, sever, startPool } from './support.js';

const Token = service('test.Token', { home: method([], t.string) });

const Shop = service('test.Shop', {
  make: method([t.i32], t.ref(Token), { shardBy: 0 }),
  /** The server's name if it made the token, and otherwise what the token says. */
  check: method([t.ref(Token)], t.string),
  checkAt: method([t.i32, t.ref(Token)], t.string, { shardBy: 0 }),
  ask: method([t.i32, t.bytes, t.callback([t.string, t.bytes], t.string)], t.string, { shardBy: 0 }),
  count: method([t.i32], t.stream(t.i32)),
  sum: method([t.i32, t.stream(t.i32)], t.i32, { shardBy: 0 }),
  askPeer: method([t.i32], t.string, { shardBy: 0, context: true }),
  tag: method([t.i32, t.callback([], t.void)], t.string, { shardBy: 0, context: true }),
});

function prepare(server, name) {
  const made = new WeakSet();
  const check = (token) =>
    made.has(token)
      ? name
      : token
          .home()
          .then((home) => `${name} asked ${home}`)
          .finally(() => release(token));
  server.bind(Shop, {
    make() {
      const token = { home: () => name };
      made.add(token);
      return token;
    },
    check,
    checkAt: (_key, token) => check(token),
    ask: (_key, bytes, callback) => callback(name, bytes).finally(() => release(callback)),
    count: (length) => range(length),
    async sum(_key, numbers) {
      let sum = 0;
      for await (const number of numbers) sum += number;
      return sum;
    },
    askPeer: (_key, { peer }) => peer.get(Token).home(),
    tag: (_key, _callback, { metadata }) => `${name} ${metadata.tag}`,
  });
}

async function startShops(test, client) {
  const pool = await startPool(test, 'ab', { prepare, client });
  const keys = { a: await keyOn(pool.desk, 'a'), b: await keyOn(pool.desk, 'b') };
  const done = () => emptied(pool.client, ...Object.values(pool.fleet.servers));
  return { ...pool, keys, shop: pool.client.get(Shop), done };
}

const NO_BYTES = new Uint8Array(0);

it('calls a reference on its own server, and sends there the keyless calls that carry it', async (test) => {
  const { shop, keys, client, done } = await startShops(test);
  const tokens = { a: await shop.make(keys.a), b: await shop.make(keys.b) };
  assert.equal(client.stats().references.imported, 2);
  for (const [name, token] of Object.entries(tokens)) {
    for (let n = 0; n < 4; n++) assert.deepEqual([await token.home(), await shop.check(token)], [name, name]);
    release(token);
  }
  await done();
});

it('passes a reference through the client when the key leads to another server', async (test) => {
  const { shop, keys, done } = await startShops(test);
  const token = await shop.make(keys.a);
  assert.equal(await shop.checkAt(keys.a, token), 'a');
  assert.equal(await shop.checkAt(keys.b, token), 'b asked a');
  release(token);
  await done();
});

it('keeps a reference while its server is away', async (test) => {
  const { shop, keys, relays, desk } = await startShops(test);
  const token = await shop.make(keys.a);
  sever(relays.a);
  await until(() => relays.a.refused > 0);
  const answers = Promise.all([token.home(), shop.check(token)]);
  assert.equal(await desk.keyed(keys.a, 1), 'b');
  relays.a.refusing = false;
  assert.deepEqual(await answers, ['a', 'a']);
});

it('runs callbacks from each server, and streams in both directions', async (test) => {
  const { shop, keys, done } = await startShops(test);
  for (const [name, key] of Object.entries(keys)) {
    assert.equal(await shop.ask(key, NO_BYTES, (from) => `hello ${from}`), `hello ${name}`);
    assert.equal(await shop.sum(key, range(3000)), (3000 * 2999) / 2);
    const seen = [];
    for await (const number of shop.count(3000)) seen.push(number);
    assert.deepEqual(seen, range(3000));
  }
  await done();
});

it('moves an unsent call with a callback, with its arguments as they were', async (test) => {
  const { shop, keys, relays, done } = await startShops(test);
  sever(relays.a);
  await until(() => relays.a.refused > 0);
  const bytes = Uint8Array.of(1, 2);
  const answer = shop.ask(keys.a, bytes, (from, seen) => `${from} ${seen.join()}`);
  bytes.fill(0);
  assert.equal(await answer, 'b 1,2');
  await done();
});

it('moves a call with a callback that a closing server refuses', async (test) => {
  const { shop, keys, fleet, done } = await startShops(test);
  const closed = fleet.servers.a.close();
  assert.equal(await shop.ask(keys.a, NO_BYTES, (from) => from), 'b');
  await closed;
  await done();
});

it('does not move a call with a callback that has started', async (test) => {
  const { shop, keys, relays, desk } = await startShops(test);
  const callers = [];
  const answer = shop.ask(keys.a, NO_BYTES, (from) => {
    callers.push(from);
    sever(relays.a);
    return from;
  });
  await until(() => relays.a.refused > 0);
  assert.equal(await desk.keyed(keys.a, 1), 'b');
  relays.a.refusing = false;
  assert.equal(await answer, 'a');
  assert.deepEqual(callers, ['a']);
});

it('names the bad argument of a call with references', async (test) => {
  const { shop, keys, done } = await startShops(test);
  await failsWith(shop.ask(keys.a, NO_BYTES, 'no function'), 'BAD_ARGUMENTS', 'not-executed', /argument/);
  await done();
});

it('offers a bound object to every server, also to a new one, until it is withdrawn', async (test) => {
  const { shop, keys, client, fleet, relays, desk } = await startShops(test);
  const token = { home: () => 'the client' };
  client.bind(Token, token);
  assert.throws(() => client.bind(Token, token), /test\.Token/);
  relays.a.target = await fleet.start('c');
  prepare(fleet.servers.c, 'c');
  await fleet.servers.a.close();
  await reaches(desk, 'c');
  for (const key of Object.values(keys)) assert.equal(await shop.askPeer(key), 'the client');
  assert.deepEqual([client.unbind(token), client.unbind(token)], [true, false]);
  for (const key of Object.values(keys)) await failsWith(shop.askPeer(key), 'HANDLER_FAILED', 'executed');
});

it('runs an interceptor once for a call that moves, and carries its metadata', async (test) => {
  const seen = [];
  const tagger = (call, next) => {
    seen.push(call.method);
    call.metadata.tag += ' and seen';
    return next();
  };
  const { shop, desk, keys, relays } = await startShops(test, { interceptors: [tagger] });
  sever(relays.a);
  await until(() => relays.a.refused > 0);
  seen.length = 0;
  const tagged = withOptions(shop, { metadata: { tag: 'given' } });
  const answers = await Promise.all([tagged.tag(keys.a, () => {}), desk.keyed(keys.a, 1)]);
  assert.deepEqual(answers, ['b given and seen', 'b']);
  assert.deepEqual(seen, ['tag', 'keyed']);
});

it('routes by the key that an interceptor has set', async (test) => {
  const forced = {};
  const rekey = (call, next) => {
    call.args[0] = forced.key ?? call.args[0];
    return next();
  };
  const { desk, keys } = await startShops(test, { interceptors: [rekey] });
  forced.key = keys.b;
  assert.equal(await desk.keyed(keys.a, 1), 'b');
});
