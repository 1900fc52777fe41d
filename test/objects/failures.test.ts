import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { method, release, service, t, withOptions } from '../../lib/index.js';
import { Pet } from '../fixtures/zoo-handlers.js';
import { Park } from '../fixtures/zoo-park.js';
import { Animal, Escaped } from '../fixtures/zoo.js';
import { failsWith, gate, serve, until } from '../support/harness.js';
import { emptied, keysByShard, PLACES, sharedPark, startPark, visit } from './support.js';

const listener = () => 1;
const SMALL = { limits: { maxFrameBytes: 4096 } };
const waitersAt = (park, key, count) => until(async () => (await park.waiting(key)) === count);
/** The park as a client with another version of its contract sees it. */
const otherPark = (client, methods) => client.get(service(Park.name, methods));

for (const place of PLACES) {
  describe(`no reference is left on ${place}`, () => {
    const enter = sharedPark(place, { limits: { maxFrameBytes: 65_536, maxReferences: 3000 } });

    it('when the arguments or the result fail to encode half-way', async (test) => {
      const { park, done } = await enter(test);
      await failsWith(park.countOwn([new Pet('fine'), {}]), 'BAD_ARGUMENTS', 'not-executed', /lacks/);
      await failsWith(park.badResult('Half'), 'BAD_REPLY', 'executed');
      await until(async () => (await park.lastReleases('Half')) === 1);
      await done();
    });

    it('when the call is refused', async (test) => {
      const { client, park, done } = await enter(test);
      await failsWith(client.get(Park, 'nowhere').store('', listener), 'OBJECT_GONE', 'not-executed');
      const other = otherPark(client, { store: method([t.callback([], t.void)], t.void) });
      await failsWith(other.store(listener), 'CONTRACT_MISMATCH', 'not-executed');
      await failsWith(withOptions(park, { timeoutMs: 0 }).store('', listener), 'TIMEOUT', 'not-executed');
      const aborted = withOptions(park, { signal: AbortSignal.abort() });
      await failsWith(aborted.store('', listener), 'CANCELLED', 'not-executed');
      await done();
    });

    it('when the request or the reply is too large', async (test) => {
      const { park, done } = await enter(test);
      await failsWith(park.swallow(listener, new Uint8Array(100_000)), 'TOO_LARGE', 'not-executed');
      await failsWith(park.padded('Fat', 100_000), 'TOO_LARGE', 'executed');
      await done();
    });

    it("when a reply, or its list of ids alone, is over the client's limit", async (test) => {
      const { park, done } = await enter(test, SMALL);
      const pet = await park.adopt('Fat');
      await failsWith(park.padded('Fat', 10_000), 'TOO_LARGE', 'executed');
      await failsWith(park.breed(2000), 'TOO_LARGE', 'executed');
      assert.equal(await pet.name(), 'Fat');
      release(pet);
      await done();
    });

    it("when a callback's reply is over the server's limit", async (test) => {
      const { park, done } = await enter(test);
      const many = (bait) => (release(bait), Array(20_000).fill(new Pet('one')));
      assert.equal(await park.fetch(many), 'TOO_LARGE executed');
      await done();
    });

    it('when handlers throw, also several that got the same callback', async (test) => {
      const { park, done } = await enter(test);
      const calls = [1, 2, 3].map(() => assert.rejects(park.wait('throwers', listener, 'throw'), Escaped));
      await waitersAt(park, 'throwers', 3);
      await Promise.all([park.open('throwers'), ...calls]);
      await done();
    });

    it('when a call is cancelled or times out after it has started', async (test) => {
      const { park, client, done } = await enter(test);
      const cancelled = failsWith(park.wait('slow', listener, 'return'), 'CANCELLED', 'unknown');
      await waitersAt(park, 'slow', 1);
      client.cancelAll();
      await cancelled;
      await assert.rejects(withOptions(park, { timeoutMs: 50 }).wait('slow', listener, 'return'), {
        code: 'TIMEOUT',
      });
      await park.open('slow');
      await done();
    });

    for (const direction of ['requests', 'replies']) {
      it(`when a call times out while ${direction} are lost`, async (test) => {
        const { park, relay, done } = await enter(test);
        relay.dropping[direction] = true;
        const hasty = withOptions(park, { timeoutMs: 50 });
        await failsWith(hasty.profile(listener), 'TIMEOUT', 'unknown');
        relay.cut();
        await park.age();
        await done();
      });
    }

    it('when a callback times out, and answers later with references', async (test) => {
      const { park, done } = await enter(test);
      const late = gate();
      assert.match(await park.fetch((bait) => (release(bait), late), 50), /^TIMEOUT/);
      late.open([new Pet('late')]);
      await done();
    });

    it('when a handler cancels its callback', async (test) => {
      const { park, done } = await enter(test);
      const [called, answer, controller] = [gate(), gate(), new AbortController()];
      await park.store('bell', () => (called.open(), answer));
      const call = withOptions(park, { signal: controller.signal }).ring('bell', 0);
      await called;
      controller.abort();
      await failsWith(call, 'CANCELLED', 'unknown');
      await park.drop('bell');
      await done();
      answer.open(0);
    });

    it('when the client has left, and callbacks to it that nobody awaits do no harm', async (test) => {
      const [leaver, { park, done }] = [await enter(test), await enter(test)];
      const called = gate();
      await leaver.park.store('bell', () => (called.open(), gate()));
      await park.ringUnawaited('bell');
      await called;
      await leaver.client.close();
      await done();
      await park.ringUnawaited('bell');
      assert.equal(await park.ring('bell', 0), 'OBJECT_GONE not-executed');
      await emptied(leaver.client);
    });

    it('when the result fails to decode half-way', async (test) => {
      const { client, done } = await enter(test);
      const fussy = t.custom(t.bytes, { encode: (bytes) => bytes, decode: () => assert.fail('no') });
      const other = otherPark(client, {
        padded: method([t.string, t.u32], t.tuple(t.ref(Animal), fussy), { shardBy: 0 }),
      });
      await failsWith(other.padded('Rex', 1), 'BAD_REPLY', 'executed');
      await done();
    });

    it('when one side lacks a reference that the other has appended', async (test) => {
      const { client, done } = await enter(test);
      const Extra = t.optional(t.callback([t.i32], t.i32));
      const Old = t.struct({ age: t.i32 });
      assert.deepEqual(await otherPark(client, { profile: method([], Old) }).profile(), { age: 3 });
      const newer = otherPark(client, { profile: method([Extra, Extra], Old), age: method([Extra], t.i32) });
      assert.deepEqual(await newer.profile(listener, () => 2), { age: 3 });
      assert.equal(await newer.age(listener), 3);
      await done();
    });

    it('at maxReferences, on either side and in either direction', async (test) => {
      const pets = (count) => Array.from({ length: count }, () => new Pet('many'));
      const { park, done } = await enter(test);
      await failsWith(park.breed(3001), 'OVERLOADED', 'executed', /maxReferences/);
      await failsWith(park.countOwn(pets(3001)), 'OVERLOADED', 'not-executed', /maxReferences/);
      await done();
      const modest = await enter(test, { limits: { maxReferences: 2 } });
      await failsWith(modest.park.breed(3), 'OVERLOADED', 'executed', /maxReferences/);
      await failsWith(modest.park.countOwn(pets(3)), 'OVERLOADED', 'not-executed', /maxReferences/);
      assert.equal(await modest.park.countOwn(pets(2)), 0);
      await modest.done();
    });
  });
}

it('leaves no reference when the arguments fail to decode half-way', async (test) => {
  const fussy = t.custom(t.i32, { encode: (n) => n, decode: () => assert.fail('no') });
  const Fussy = service('test.Fussy', { take: method([t.ref(Animal), fussy, t.ref(Animal)], t.void) });
  const { stub, server, client } = await serve(test, Fussy, { take() {} });
  await failsWith(stub.take(new Pet('a'), 1, new Pet('b')), 'BAD_ARGUMENTS', 'not-executed');
  await emptied(server, client);
});

describe('a shard that dies', () => {
  it('takes what it held and owned with it, and leaves the rest', async (test) => {
    const { park, done } = await visit(test, await startPark(test, 'mount'));
    const [doomed, safe] = await keysByShard(park, 'key');
    const pets = [await park.adopt(doomed), await park.adopt(safe)];
    for (const key of [doomed, safe]) await park.store(key, listener);
    await failsWith(
      park.crash(doomed, () => 2),
      'SHARD_CRASHED',
      'executed',
    );
    const heir = await park.adopt(doomed);
    await failsWith(pets[0].name(), 'OBJECT_GONE', 'not-executed');
    assert.deepEqual(
      [await heir.name(), await pets[1].name(), await park.ring(safe, 0)],
      [doomed, safe, '1'],
    );
    [heir, pets[1]].forEach(release);
    await park.drop(safe);
    await done();
  });

  it('passes on the calls that had not started, unless they need its objects or were cancelled', async (test) => {
    const { park, server, client, cells, done } = await visit(
      test,
      await startPark(test, 'mount', { shards: 1 }),
    );
    const pet = await park.adopt('Rex');
    const controller = new AbortController();
    const calls = [failsWith(park.block('', true), 'SHARD_CRASHED', 'executed')];
    await until(() => Atomics.load(cells, 0) === 1);
    calls.push(
      park.store('bell', listener),
      failsWith(pet.befriend(new Pet('mine')), 'OBJECT_GONE', 'not-executed'),
      failsWith(
        withOptions(park, { signal: controller.signal }).store('bell', () => 2),
        'CANCELLED',
        'unknown',
      ),
    );
    await until(() => server.stats().callsInFlight === 4);
    controller.abort();
    // Once this is answered, the server has read all of the above.
    server.bind(Animal, new Pet('bound'));
    await client.get(Animal).name();
    Atomics.store(cells, 1, 1);
    Atomics.notify(cells, 1);
    await Promise.all(calls);
    assert.equal(await park.ring('bell', 0), '1');
    await park.drop('bell');
    await done();
  });
});
