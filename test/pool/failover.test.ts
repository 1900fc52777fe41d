import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { method, service, t, withOptions } from '../../lib/index.js';
import { failsWith, inLanes, newClient, until } from '../support/harness.js';
import { quickOrFull } from '../support/scale.js';
import {
  assertOnceAndInOrder,
  Desk,
  keyOn,
  newFleet,
  PROBE,
  range,
  reaches,
  sever,
  startPool,
  vacantAddress,
} from './support.js';

const KEYS = 23;

/** Makes a call that runs on `a`, and then takes `a` away until the client has given its key to `b`. */
async function loseReply({ desk, relays, fleet }, call) {
  const key = await keyOn(desk, 'a');
  relays.a.dropping.replies = true;
  const reply = call(key, 1);
  reply.catch(() => {});
  await until(() => fleet.ran(1).length === 1);
  sever(relays.a);
  await until(() => relays.a.refused > 0);
  assert.equal(await desk.keyed(key, PROBE), 'b');
  return { reply };
}

it('retransmits to the server that may have run the call, although its key has moved', async (test) => {
  const pool = await startPool(test, 'ab');
  const { reply } = await loseReply(pool, pool.desk.keyed);
  pool.relays.a.refusing = false;
  assert.equal(await reply, 'a');
  assert.deepEqual(pool.fleet.ran(1), ['a']);
});

it('fails a call as unknown when its server has been replaced', async (test) => {
  const pool = await startPool(test, 'ab');
  const { reply } = await loseReply(pool, pool.desk.keyed);
  pool.relays.a.target = await pool.fleet.start('c');
  pool.relays.a.refusing = false;
  await failsWith(reply, 'SERVER_RESTARTED', 'unknown');
  await reaches(pool.desk, 'bc');
  assert.deepEqual(pool.fleet.ran(1), ['a']);
});

it('moves an idempotent call', async (test) => {
  const pool = await startPool(test, 'ab');
  const { reply } = await loseReply(pool, pool.desk.keyedAgain);
  assert.equal(await reply, 'b');
  assert.deepEqual(pool.fleet.ran(1), ['a', 'b']);
});

it('moves the calls that were never sent, in order', async (test) => {
  const { desk, relays, fleet } = await startPool(test, 'ab');
  const key = await keyOn(desk, 'a');
  sever(relays.a);
  await until(() => relays.a.refused > 0);
  const answers = await Promise.all(range(50, (id) => desk.keyed(key, id)));
  assert.deepEqual(answers, Array(50).fill('b'));
  assert.deepEqual(fleet.idsByKey.get(key), range(50));
});

for (const dialect of ['native', 'classic']) {
  it(`runs each call once, and in order per key, on lossy ${dialect} connections`, async (test) => {
    const lossy = 2;
    const { desk, fleet, relays } = await startPool(test, 'abc', {
      server: { lossy, listen: { dialect } },
      client: { lossy, dialect },
    });
    const more = (n) =>
      n < quickOrFull(500, 3000) || Object.values(relays).some(({ connections }) => connections < 10);
    const calls = await inLanes(32, more, async (n) => {
      const answers = await Promise.all([desk.keyed(n % KEYS, n), desk.any(-2 - n)]);
      assert.deepEqual([...fleet.ran(n), ...fleet.ran(-2 - n)], answers);
    });
    assertOnceAndInOrder(fleet, calls, KEYS);
    for (let n = 0; n < calls; n++) assert.equal(fleet.ran(-2 - n).length, 1);
  });
}

describe('a call whose server is gone for good', () => {
  it('fails as unknown at its deadline', async (test) => {
    const pool = await startPool(test, 'ab');
    const { reply } = await loseReply(pool, withOptions(pool.desk, { timeoutMs: 1500 }).keyed);
    await failsWith(reply, 'TIMEOUT', 'unknown');
    assert.deepEqual(pool.fleet.ran(1), ['a']);
  });

  it('fails as unknown after reconnectTimeoutMs, and names the server', async (test) => {
    const { desk, fleet, relays } = await startPool(test, 'ab', { client: { reconnectTimeoutMs: 100 } });
    const failed = failsWith(desk.hold(1), 'UNAVAILABLE', 'unknown');
    await until(() => fleet.ran(1).length === 1);
    const [name] = fleet.ran(1);
    sever(relays[name]);
    assert((await failed).message.includes(`at ${relays[name].address}`));
    assert.deepEqual(fleet.ran(1), [name]);
  });

  it('moves if it is idempotent and has no key', async (test) => {
    const { desk, fleet, relays } = await startPool(test, 'ab');
    const reply = desk.holdAgain(1);
    await until(() => fleet.ran(1).length === 1);
    sever(relays[fleet.ran(1)[0]]);
    await until(() => fleet.ran(1).length === 2);
    fleet.gate.open();
    assert.equal(await reply, fleet.ran(1)[1]);
    assert.notEqual(...fleet.ran(1));
  });

  it('moves if it is idempotent and the server has only fallen silent', async (test) => {
    const { desk, fleet } = await startPool(test, 'ab', { client: { pingIntervalMs: 100 } });
    const key = await keyOn(desk, 'a');
    fleet.servers.a.setReachable(false);
    assert.equal(await desk.keyedAgain(key, 1), 'b');
  });

  it('does not move if it is idempotent but a later call for its key has run', async (test) => {
    const { desk, fleet, relays, client } = await startPool(test, 'ab');
    const key = await keyOn(desk, 'a');
    relays.a.dropping.replies = true;
    const failed = [desk.keyedAgain(key, 1), desk.keyed(key, 2)].map((call) =>
      failsWith(call, 'CANCELLED', 'unknown'),
    );
    await until(() => fleet.ran(2).length === 1);
    sever(relays.a);
    await until(() => relays.a.refused > 0);
    assert.equal(await desk.keyed(key, 3), 'b');
    client.cancelAll();
    await Promise.all(failed);
    assert.deepEqual(fleet.idsByKey.get(key), [1, 2, 3]);
  });

  it('is never said not to have run after it has left the server that ran it', async (test) => {
    const { desk, fleet, relays, client } = await startPool(test, 'a');
    const failed = failsWith(desk.holdAgain(1), 'CANCELLED', 'unknown');
    await until(() => fleet.ran(1).length === 1);
    sever(relays.a);
    // By then the client has taken the server for dead.
    await until(() => relays.a.refused > 7);
    client.cancelAll();
    await failed;
  });
});

describe('a graceful close', () => {
  it('of each server in turn, under load, fails no call and keeps each key in order', async (test) => {
    const fleet = newFleet(test);
    const addresses = [await vacantAddress(test), await vacantAddress(test), await vacantAddress(test)];
    for (const [at, address] of addresses.entries()) await fleet.start(`old ${at}`, { address });
    const desk = (await newClient(test, addresses)).get(Desk);
    let restarting = true;
    // A keyless probe might never reach the server that has most of the keys, because it is always the busiest.
    const answering = new Set();
    const restart = async () => {
      for (const [at, address] of addresses.entries()) {
        await until(() => answering.has(`old ${at}`));
        await fleet.servers[`old ${at}`].close();
        await fleet.start(`new ${at}`, { address });
        await until(() => answering.has(`new ${at}`));
      }
    };
    const [calls] = await Promise.all([
      inLanes(
        32,
        () => restarting,
        async (n) => {
          for (const name of await Promise.all([desk.keyed(n % KEYS, n), desk.any(-2 - n)]))
            answering.add(name);
        },
      ),
      restart().finally(() => (restarting = false)),
    ]);
    assertOnceAndInOrder(fleet, calls, KEYS);
    for (let n = 0; n < calls; n++) assert.equal(fleet.ran(-2 - n).length, 1);
  });

  it('lets the server finish what it has begun, while new calls go to the other', async (test) => {
    const { desk, fleet } = await startPool(test, 'ab');
    const begun = desk.holdKeyed(await keyOn(desk, 'a'), 1);
    await until(() => fleet.ran(1).length === 1);
    const closed = fleet.servers.a.close({ timeoutMs: 60_000 });
    assert.deepEqual(await Promise.all(range(10, () => desk.any(PROBE))), Array(10).fill('b'));
    fleet.gate.open();
    assert.equal(await begun, 'a');
    await closed;
    assert.deepEqual(fleet.ran(1), ['a']);
  });
});

describe('a call that moves', () => {
  it('keeps the deadline that it began with', async (test) => {
    const { desk, fleet, relays } = await startPool(test, 'ab');
    const madeAt = performance.now();
    const failed = failsWith(withOptions(desk, { timeoutMs: 2500 }).holdAgain(1), 'TIMEOUT', 'unknown');
    await until(() => fleet.ran(1).length === 1);
    sever(relays[fleet.ran(1)[0]]);
    const { message } = await failed;
    assert(performance.now() - madeAt >= 2500);
    assert(message.includes(`at ${relays[fleet.ran(1)[1]].address}`));
    // The first server had it for a second before the client took that one for dead.
    assert(Number(/within (\d+) ms/.exec(message)[1]) < 2000);
  });

  it('keeps its metadata and its arguments as they were, whatever their size', async (test) => {
    const Echo = service('test.Echo', {
      echo: method([t.i32, t.bytes], t.struct({ from: t.string, bytes: t.bytes }), {
        shardBy: 0,
        context: true,
      }),
    });
    const prepare = (server, name) =>
      server.bind(Echo, {
        echo: (_key, bytes, { metadata }) => ({ from: `${name} ${metadata.tag}`, bytes }),
      });
    const { client, desk, fleet } = await startPool(test, 'ab', { prepare });
    const key = await keyOn(desk, 'a');
    const { echo } = withOptions(client.get(Echo), { metadata: { tag: 'given' } });
    const sizes = [0, 100, 40_000, 70_000, 1_000_000, 1_000_001];
    const bytesOf = (size) => new Uint8Array(size).fill(size % 251);
    const closed = fleet.servers.a.close();
    const answers = sizes.map((size) => {
      const bytes = bytesOf(size);
      const answer = echo(key, bytes);
      bytes.fill(0);
      return answer;
    });
    assert.deepEqual(
      await Promise.all(answers),
      sizes.map((size) => ({ from: 'b given', bytes: bytesOf(size) })),
    );
    await closed;
  });
});

it('moves calls to a server whose own calls leave no room for them under maxQueuedBytes', async (test) => {
  const { desk, relays, fleet } = await startPool(test, 'ab', {
    client: { limits: { maxQueuedBytes: 4096 } },
  });
  const ids = range(300);
  const calls = Promise.all(ids.map((id) => desk.holdAgain(id)));
  await until(() => ids.every((id) => fleet.ran(id).length > 0));
  sever(relays.a);
  await Promise.race([calls, until(() => ids.every((id) => fleet.ran(id).includes('b')))]);
  fleet.gate.open();
  assert.deepEqual(new Set(await calls), new Set('b'));
});
