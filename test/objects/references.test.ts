import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { fromRef, onLastRelease, release, toRef, withOptions } from '../../lib/index.js';
import { Pet } from '../fixtures/zoo-handlers.js';
import { referencesIn } from '../fixtures/zoo-park-handlers.js';
import { Park } from '../fixtures/zoo-park.js';
import { Animal } from '../fixtures/zoo.js';
import { failsWith, gate, inLanes, until } from '../support/harness.js';
import { quickOrFull } from '../support/scale.js';
import { emptied, keysByShard, PLACES, sharedPark, startPark, visit } from './support.js';

for (const place of PLACES) {
  for (const lossy of [0, 10]) {
    describe(`references on ${place}, ${lossy}% lossy`, () => {
      const enter = sharedPark(place, { lossy });

      it('nest in arrays, sets, maps, structs and nullables, with one stub per object', async (test) => {
        const { park, client, done } = await enter(test);
        const herd = await park.herd('Rex');
        const [one, two, again] = herd.list;
        assert(one === again && one !== two && herd.set.has(two));
        assert(herd.map.get(one) === two && herd.map.get(two) === null);
        assert.deepEqual(herd.inner, { some: one, none: null });
        assert.equal(await two.name(), 'Rex junior');
        assert.equal(client.stats().references.imported, 2);
        referencesIn(herd).forEach(release);
        await done();
      });

      it('come back to a client as its own objects, however they are nested', async (test) => {
        const { park, done } = await enter(test);
        const [one, two] = [new Pet('one'), new Pet('two')];
        const herd = {
          list: [one, one],
          set: new Set([two]),
          map: new Map([[one, two]]),
          inner: { some: two, none: null },
        };
        const echoed = referencesIn(await park.echoHerd(herd));
        referencesIn(herd).forEach((pet, at) => assert.equal(echoed[at], pet));
        await done();
      });

      it('work in contracts that refer to themselves and to each other', async (test) => {
        const { park, done } = await enter(test);
        {
          using pet = await park.adopt('Narcissus');
          assert.equal(await pet.friend(), null);
          await pet.befriend(pet);
          using friend = await pet.friend();
          assert.equal(friend, pet);
          using cage = await park.cage('a');
          using warden = await cage.warden();
          using same = await warden.cage();
          assert.equal(same, cage);
        }
        await done();
      });

      it('keep the order of calls, and a release does not overtake them', async (test) => {
        const { park, done } = await enter(test);
        const pet = await park.adopt('Hasty');
        const calls = Array.from({ length: 100 }, () => pet.name());
        release(pet);
        assert.deepEqual(new Set(await Promise.all(calls)), new Set(['Hasty']));
        await done();
      });

      it('tell their owner when the last client lets go, and not before', async (test) => {
        const [first, second] = [await enter(test), await enter(test)];
        const [mine, theirs] = [await first.park.adopt('Shared'), await second.park.adopt('Shared')];
        release(mine);
        release(mine);
        await until(() => first.server.stats().references.exported === 1);
        assert.equal(await theirs.name(), 'Shared');
        assert.equal(await first.park.lastReleases('Shared'), 0);
        // Under loss a goodbye may not arrive, and then the client session lasts for its lease.
        if (lossy > 0) release(theirs);
        else await second.client.close();
        await until(async () => (await first.park.lastReleases('Shared')) === 1);
        await failsWith(theirs.name(), 'OBJECT_GONE', 'not-executed');
        await emptied(first.server, first.client, second.client);
      });

      it('end when their owner unbinds the object, which can then be given anew', async (test) => {
        const { park, done } = await enter(test);
        const old = await park.adopt('Outlaw');
        assert.deepEqual([await park.banish('Outlaw'), await park.banish('Outlaw')], [true, false]);
        const fresh = await park.adopt('Outlaw');
        await failsWith(old.name(), 'OBJECT_GONE', 'not-executed', /test\.Animal\.name/);
        await failsWith(park.countOwn([old]), 'OBJECT_GONE', 'not-executed');
        release(old);
        assert.equal(await fresh.name(), 'Outlaw');
        release(fresh);
        await done();
      });

      it('survive reconnects, as do stored callbacks, which a timer can call', async (test) => {
        const { park, relay, done } = await enter(test);
        const pet = await park.adopt('Tough');
        await park.store('bell', (n) => n + 1);
        for (let n = 0; n < 3; n++) {
          relay.cut();
          assert.deepEqual([await pet.name(), await park.ring('bell', n)], ['Tough', `${n + 1}`]);
        }
        relay.dropping.requests = true;
        release(pet);
        relay.cut();
        await park.drop('bell');
        assert.equal(await park.ring('bell', 0), 'OBJECT_GONE not-executed');
        await done();
      });

      it('leave nothing behind after random calls, failures, cancellations and releases', async (test) => {
        const { park, done } = await enter(test);
        let seed = 7;
        const random = (below) => (seed = (seed * 48271) % 0x7fffffff) % below;
        const held = [];
        const runs = [];
        const mine = [new Pet('a'), new Pet('b')];
        const steps = [
          async (name) => held.push([name, await park.adopt(name)]),
          async () => release(held.splice(random(held.length + 1), 1)[0]?.[1]),
          async () => {
            const [name, pet] = held[random(held.length + 1)] ?? [];
            if (pet !== undefined) assert.equal(await pet.name(), name);
          },
          async () => assert.equal(await park.countOwn([mine[random(2)], mine[random(2)]]), 0),
          (name) => failsWith(park.badResult(name), 'BAD_REPLY', 'executed'),
          async (name) => {
            const controller = new AbortController();
            const call = withOptions(park, { signal: controller.signal }).adopt(name);
            setImmediate(() => controller.abort());
            await call.then(release, (error) => assert.equal(error.code, 'CANCELLED'));
          },
          async () => {
            const at = runs.push(0) - 1;
            assert.equal(await park.fetch((bait) => (runs[at]++, release(bait), mine)), '2');
          },
        ];
        await inLanes(
          16,
          (n) => n < quickOrFull(300, 1000),
          () => steps[random(steps.length)](`pet ${random(6)}`),
        );
        assert.deepEqual(new Set(runs), new Set([1]));
        for (const [, pet] of held) release(pet);
        await done();
      });
    });
  }
}

describe('named objects and conversions', () => {
  const enter = sharedPark('bind');

  it('serves several objects of one contract, and says which name is not bound', async (test) => {
    const { server, client } = await enter(test);
    for (const name of ['left', 'right']) server.bind(Animal, new Pet(name), { name });
    assert.equal(await client.get(Animal, 'left').name(), 'left');
    assert.equal(await client.get(Animal, 'right').name(), 'right');
    await failsWith(client.get(Animal, 'middle').name(), 'OBJECT_GONE', 'not-executed', /"middle"/);
  });

  it('turns a named stub that is passed back into the bound object, until that is unbound', async (test) => {
    const { server, client, park, done } = await enter(test);
    server.bind(Animal, new Pet('Tom'), { name: 'cat' });
    const cat = client.get(Animal, 'cat');
    assert.equal(await park.countOwn([cat, cat]), 2);
    assert.equal(await park.countOwnIn('', [cat, cat, cat]), 3);
    server.unbind('cat');
    await failsWith(park.countOwn([cat]), 'OBJECT_GONE', 'not-executed');
    await done();
  });

  it("ends an object's names and references with server.unbind", async (test) => {
    const { server, client, done } = await enter(test);
    const pet = new Pet('Solo');
    pet.befriend(pet);
    server.bind(Animal, pet, { name: 'solo' });
    const reference = await client.get(Animal, 'solo').friend();
    assert.deepEqual([server.unbind(pet), server.unbind(pet)], [true, false]);
    await failsWith(reference.name(), 'OBJECT_GONE', 'not-executed');
    await failsWith(client.get(Animal, 'solo').name(), 'OBJECT_GONE', 'not-executed');
    release(reference);
    await done();
  });

  it('ends a callback with client.unbind, and tells its owner', async (test) => {
    const { client, park, done } = await enter(test);
    const [listener, told] = [() => 1, gate()];
    onLastRelease(listener, told.open);
    await park.store('bell', listener);
    assert.equal(client.unbind(listener), true);
    await told;
    assert.equal(await park.ring('bell', 0), 'OBJECT_GONE not-executed');
    await park.drop('bell');
    await done();
  });

  it('converts between an object and a reference', async (test) => {
    const { park, done } = await enter(test);
    const pet = new Pet('Local');
    const reference = toRef(Animal, pet);
    assert.equal(await reference.name(), 'Local');
    assert(fromRef(reference, Pet) === pet && fromRef(pet) === pet);
    assert.throws(() => fromRef(reference, Map), /not to a Map/);
    assert.throws(() => toRef(Animal, {}), /lacks the methods name, friend, befriend/);
    const herd = { list: [reference], set: new Set(), map: new Map(), inner: { some: null, none: null } };
    assert.equal((await park.echoHerd(herd)).list[0], pet);
    const remote = await park.adopt('Remote');
    assert.throws(() => fromRef(remote), /of this thread/);
    release(remote);
    await done();
  });

  it('takes an object back only under a contract that it was given out with enough of', async (test) => {
    const { park, done } = await enter(test);
    const pet = await park.adopt('Rex');
    assert.equal(await park.nameOf(pet), 'Rex');
    await failsWith(park.showTicket(pet), 'BAD_ARGUMENTS', 'not-executed', /test\.Ticket/);
    await failsWith(park.readSign(pet), 'BAD_ARGUMENTS', 'not-executed', /test\.Sign/);
    release(pet);
    await done();
  });

  it('lets a stream hand back a reference that its producer releases at once', async (test) => {
    const { park, done } = await enter(test);
    const cubs = await park.breed(40);
    function* handBack() {
      for (const cub of cubs) {
        yield cub;
        release(cub);
      }
    }
    assert.equal(await park.countOwnIn('', handBack()), 40);
    await done();
  });

  it('reports more releases than can be in flight at once', async (test) => {
    const { park, done } = await enter(test);
    for (let round = 0; round < 2; round++) {
      (await park.breed(3000)).forEach(release);
      await done();
    }
  });
});

describe('references on several threads', () => {
  const enter = sharedPark('mount');
  const crosses = (call) => failsWith(call, 'CROSS_SHARD', 'not-executed');

  it('lead a call to their shard, and fail one that leads to two', async (test) => {
    const { server, client, park, done } = await enter(test);
    const keys = await keysByShard(park, 'key');
    const pets = [await park.adopt(keys[0]), await park.adopt(keys[1])];
    const cage = await park.cage(keys[0]);
    server.bind(Animal, new Pet('bound'), { name: 'bound' });
    const bound = client.get(Animal, 'bound');
    for (const at of [0, 0, 1, 1]) assert.equal(await park.countOwn([pets[at]]), 1);
    assert.equal(await park.countOwnAt(keys[1], [pets[1]]), 1);
    assert.equal(await cage.label(keys[0]), keys[0]);

    await crosses(park.countOwn(pets));
    await crosses(park.countOwnAt(keys[0], [pets[1], new Pet('mine')]));
    await crosses(pets[0].befriend(pets[1]));
    await crosses(cage.label(keys[1]));
    await crosses(bound.befriend(pets[0]));
    await crosses(pets[0].befriend(bound));
    await crosses(park.countOwn([bound]));
    await crosses(client.get(Park, 'small park').countOwn([pets[1]]));
    [...pets, cage].forEach(release);
    await done();
  });

  it("do not turn into another shard's object in a stream", async (test) => {
    const { park, done } = await enter(test);
    const keys = await keysByShard(park, 'key');
    // Each is the first export of its shard to this client, so their ids are equal.
    const pets = [await park.adopt(keys[0]), await park.adopt(keys[1])];
    const error = await failsWith(park.countOwnIn(keys[0], [pets[1]]), 'HANDLER_FAILED', 'executed');
    assert.equal(error.cause.code, 'CROSS_SHARD');
    pets.forEach(release);
    await done();
  });
});

describe('the end of a client session', () => {
  it('frees both sides when the lease runs out', async (test) => {
    const { park, relay, done } = await visit(test, await startPark(test, 'bind', { leaseMs: 1000 }));
    const pet = await park.adopt('Lost');
    await park.store('bell', () => 1);
    relay.refusing = true;
    relay.cut();
    await done();
    relay.refusing = false;
    await failsWith(pet.name(), 'OBJECT_GONE', 'not-executed');
    assert.equal(await park.ring('bell', 0), 'OBJECT_GONE not-executed');
  });

  it("keeps an old reference from reaching a restarted server's object", async (test) => {
    const { park, relay, client } = await visit(test, await startPark(test, 'bind'));
    const old = await park.adopt('Old');
    await park.store('bell', () => 1);
    const next = await startPark(test, 'bind');
    relay.target = next.address;
    relay.cut();
    await emptied(client);
    const fresh = await park.adopt('Fresh');
    await failsWith(old.name(), 'OBJECT_GONE', 'not-executed');
    release(old);
    assert.equal(await fresh.name(), 'Fresh');
    release(fresh);
    await emptied(client, next.server);
  });
});
