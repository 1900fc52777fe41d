import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { method, onLastRelease, release, service, t, withOptions } from '../../lib/index.js';
import { failsWith, gate, until } from '../support/harness.js';
import { keyOn, sever, startPool } from './support.js';

const Token = service('test.Token', { home: method([], t.string) });
const Shop = service('test.Shop', {
  make: method([], t.ref(Token)),
  isMine: method([t.i32, t.ref(Token)], t.bool, { shardBy: 0 }),
  sum: method([t.i32, t.stream(t.i32)], t.i32, { shardBy: 0 }),
  ignore: method([t.stream(t.i32)], t.void),
});

function prepare(server, name) {
  const token = { home: () => name };
  server.bind(Token, token);
  server.bind(Shop, {
    make: () => token,
    isMine: (_key, other) => other === token,
    async sum(_key, numbers) {
      let sum = 0;
      for await (const number of numbers) sum += number;
      return sum;
    },
    ignore: (numbers) => release(numbers),
  });
}

async function start(test, names) {
  const pool = await startPool(test, names, { prepare });
  return { ...pool, shop: pool.client.get(Shop) };
}

async function lose(client, relay) {
  sever(relay);
  await until(() => client.state === 'reconnecting');
  await failsWith(withOptions(client.get(Token), { timeoutMs: 1200 }).home(), 'TIMEOUT', 'not-executed');
}

describe('the references of a call that waits for a server', () => {
  it('outlast their release', async (test) => {
    const { shop, client, relays, fleet } = await start(test, 'a');
    const token = await shop.make();
    await lose(client, relays.a);
    const answer = shop.isMine(1, token);
    release(token);
    relays.a.refusing = false;
    assert.equal(await answer, true);
    await failsWith(token.home(), 'OBJECT_GONE', 'not-executed');
    await until(() => fleet.servers.a.stats().references.exported === 0);
  });

  it('are released when it fails', async (test) => {
    const { shop, client, relays } = await start(test, 'a');
    await lose(client, relays.a);
    const [mine, released] = [{ home: () => '' }, gate()];
    onLastRelease(mine, released.open);
    await failsWith(withOptions(shop, { timeoutMs: 30 }).isMine(1, mine), 'TIMEOUT', 'not-executed');
    await released;
  });
});

it('a stub from get() arrives as the object of the server that gets the call', async (test) => {
  const { shop, client, desk } = await start(test, 'ab');
  for (const name of 'ab') assert.equal(await shop.isMine(await keyOn(desk, name), client.get(Token)), true);
});

describe('a stream among the arguments', () => {
  function* numbers() {
    yield* [1, 2];
  }

  it('moves with a call that was never sent', async (test) => {
    const { shop, desk, relays } = await start(test, 'ab');
    const key = await keyOn(desk, 'a');
    sever(relays.a);
    await until(() => relays.a.refused > 0);
    assert.equal(await shop.sum(key, numbers()), 3);
  });

  it('moves with a call that a closing server refuses', async (test) => {
    const { shop, desk, fleet } = await start(test, 'ab');
    const key = await keyOn(desk, 'a');
    void fleet.servers.a.close();
    assert.equal(await shop.sum(key, numbers()), 3);
  });

  it('is closed when the handler lets it go unread', async (test) => {
    const { shop } = await start(test, 'a');
    const closed = gate();
    await shop.ignore({ [Symbol.asyncIterator]: () => ({ next: assert.fail, return: closed.open }) });
    await closed;
  });
});
