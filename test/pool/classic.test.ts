import assert from 'node:assert/strict';
import { it } from 'node:test';
import { failsWith, newClient, until } from '../support/harness.js';
import { Desk, keyOn, newFleet, PROBE, range, reaches, vacantAddress } from './support.js';

const listen = { dialect: 'classic' };

async function startClassic(test) {
  const fleet = newFleet(test);
  const address = await fleet.start('a', { address: await vacantAddress(test), listen });
  const client = await newClient(test, [address, await fleet.start('b', { listen })], listen);
  const desk = client.get(Desk);
  await reaches(desk, 'ab');
  return { fleet, address, client, desk };
}

it('spreads keyless calls, and keeps a key on one server', async (test) => {
  const { desk } = await startClassic(test);
  const answers = await Promise.all(range(20, () => desk.any(PROBE)));
  assert.equal(answers.filter((name) => name === 'a').length, 10);
  for (const name of 'ab') {
    const key = await keyOn(desk, name);
    assert.deepEqual(await Promise.all(range(20, () => desk.keyed(key, PROBE))), Array(20).fill(name));
  }
});

it('moves the idempotent call of a dead server, and keeps the other for its successor', async (test) => {
  const { desk, fleet, address } = await startClassic(test);
  const key = await keyOn(desk, 'a');
  // One for each server.
  const moved = Promise.all([desk.holdAgain(1), desk.holdAgain(2)]);
  const failed = failsWith(desk.holdKeyed(key, 3), 'SERVER_RESTARTED', 'unknown');
  await until(() => [1, 2, 3].every((id) => fleet.ran(id).length === 1));
  fleet.servers.a.setReachable(false);
  await fleet.servers.a.close({ timeoutMs: 1 });
  await until(() => fleet.ran(1).length + fleet.ran(2).length === 3);
  assert.equal(await desk.keyed(key, 4), 'b');
  fleet.gate.open();
  assert.deepEqual(await moved, ['b', 'b']);
  await fleet.start('c', { address, listen });
  await failed;
  await reaches(desk, 'c');
  assert.equal(await desk.keyed(key, 5), 'c');
  assert.deepEqual(fleet.ran(3), ['a']);
});

it('refuses to bind an object', async (test) => {
  const { client } = await startClassic(test);
  assert.throws(() => client.bind(Desk, {}), /classic dialect has no calls to a client/);
});
