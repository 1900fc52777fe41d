import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { Releases } from '../../lib/objects/releases.js';
import { release } from '../../lib/index.js';
import { Extras } from '../../lib/session/native/bodies.js';
import { UNDECLARED, Word } from '../../lib/session/native/pdu.js';
import { MAIN_THREAD, threadOfShard } from '../../lib/session/threads.js';
import { gate } from '../support/harness.js';
import { call, declare, greetRaw, hashOf, pdu, table } from '../support/raw-native.js';
import { describe as describeMethod } from '../../lib/contract/signature.js';
import { Park } from '../fixtures/zoo-park.js';
import { PLACES, sharedPark } from './support.js';

for (const place of PLACES) {
  describe(`what a client can reach on ${place}`, () => {
    const enter = sharedPark(place, { shards: 1 });

    async function rawClient(test, address) {
      const peer = await greetRaw(test, address);
      let xid = 0;
      const ask = (...pdus) => (peer.send(...pdus), peer.expect('REPLY'));
      return {
        adopt: (name) =>
          ask(
            declare(0, Park.name, 'adopt', describeMethod(Park.methods.adopt).signature),
            call(++xid, table(name), { hash: hashOf(name) }),
          ),
        /** @param extras Their fields, or their bytes. */
        call(extras, payload = table(), thread = place === 'bind' ? MAIN_THREAD : threadOfShard(0, 0)) {
          const bytes = extras instanceof Uint8Array ? extras : Extras.encode(extras).bytes;
          const request = call(++xid, Buffer.concat([payload, bytes]), {
            methodId: UNDECLARED,
            extrasBytes: bytes.length,
          });
          request.writeUInt32LE(thread, Word.THREAD * 4);
          return ask(request);
        },
        leave: () => peer.send(pdu('GOODBYE', {}, table('CANCELLED', ''))),
      };
    }

    it("is nothing of another client's, whatever id it names or releases", async (test) => {
      const { park, address, done } = await enter(test);
      const pet = await park.adopt('Mine');
      const raw = await rawClient(test, address);
      for (const target of [1, 2]) {
        assert.equal((await raw.call({ target, method: 'name' })).code, 'OBJECT_GONE');
        assert.equal((await raw.call({ target: 0, method: 'release' }, table(1, target, 1))).short, 0);
      }
      await raw.call({ target: 0, method: 'died' }, table(1));
      assert.equal(await pet.name(), 'Mine');
      release(pet);
      await done();
    });

    it('is only the methods of the contract, with references that it really has', async (test) => {
      const { address, done } = await enter(test);
      const raw = await rawClient(test, address);
      assert.equal((await raw.adopt('Rex')).short, 0);
      assert.equal((await raw.call({ target: 1, method: 'name' })).short, 0);
      for (const method of ['secret', 'constructor', '__proto__', 'toString', ''])
        for (const target of [0, 1])
          assert.equal((await raw.call({ target, method })).code, 'UNKNOWN_METHOD');
      const befriend = (number) => raw.call({ target: 1, method: 'befriend' }, table(number));
      assert.equal((await befriend(5)).code, 'BAD_ARGUMENTS');
      for (const number of [-5, -(2 ** 30), -(2 ** 31)])
        assert.equal((await befriend(number)).code, 'OBJECT_GONE');
      assert.equal(
        (await raw.call({ object: Park.name, service: Park.name, method: 'age' })).code,
        'UNKNOWN_METHOD',
      );
      assert.equal((await raw.call(new Uint8Array(8).fill(255))).code, 'BAD_ARGUMENTS');
      assert.equal((await raw.call({ target: 1, method: 'name' }, table(), 999)).code, 'OBJECT_GONE');
      raw.leave();
      await done();
    });
  });
}

it('owes a peer that answers no release only so many', async () => {
  const answer = gate();
  let sent = 0;
  const releases = new Releases({ maxReferences: 10 }, () => (sent++, answer));
  for (let id = 1; id <= 300_000; id++) releases.add(1, id, 1);
  assert.equal(sent, 1024);
  answer.open();
  await new Promise(setImmediate);
  assert.equal(sent, 1024 + 100_020);
});
