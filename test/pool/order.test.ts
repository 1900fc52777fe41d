import assert from 'node:assert/strict';
import { it } from 'node:test';
import { failsWith, until } from '../support/harness.js';
import { keyOn, PROBE, sever, startPool } from './support.js';

it("a slot's first call keeps its place before a keyless one", async (test) => {
  const { desk } = await startPool(test, 'a');
  const answered = [];
  await Promise.all([desk.keyed(5, 1), desk.any(2)].map((call, at) => call.then(() => answered.push(at))));
  assert.deepEqual(answered, [0, 1]);
});

it('a retransmission gets its verdict, but does not start, after its key has moved on', async (test) => {
  const { desk, relays, fleet } = await startPool(test, 'ab');
  const [key, other] = [await keyOn(desk, 'a'), await keyOn(desk, 'b')];
  const ran = desk.holdKeyed(key, 1);
  await until(() => fleet.ran(1).length === 1);
  relays.a.dropping.requests = true;
  const lost = desk.keyed(key, 2);
  // By the time of this answer, the other request has been written.
  await desk.keyed(other, PROBE);
  sever(relays.a);
  await until(() => relays.a.refused > 0);
  assert.equal(await desk.keyed(key, 3), 'b');
  relays.a.refusing = false;
  await failsWith(lost, 'CANCELLED', 'not-executed');
  fleet.gate.open();
  assert.equal(await ran, 'a');
  assert.deepEqual(fleet.idsByKey.get(key), [1, 3]);
});
