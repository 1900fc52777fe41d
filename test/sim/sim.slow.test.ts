import assert from 'node:assert/strict';
import { it } from 'node:test';
import { MUTANTS, plant } from './mutants.js';
import { KILL_POINTS } from './server.js';
import { describeFailure, simulate } from './simulate.js';

it('keeps every guarantee through 200 seeds, which reach every fault that they are meant to', async () => {
  const seen = new Set();
  for (let seed = 1; seed <= 200; seed++) {
    const { violations, history, duplicates } = await simulate(seed);
    assert(violations.length === 0, describeFailure(seed, violations));
    for (const { error, dialect } of history.calls) seen.add(`${dialect} ${error?.code}`);
    const runs = history.starts.filter(({ id }) => history.calls[id].dialect === 'native');
    if (new Set(runs.map(({ id }) => id)).size < runs.length) seen.add('a native call that ran anew');
    for (const point of history.killPoints) seen.add(point);
    for (const [state, count] of Object.entries(duplicates)) if (count > 0) seen.add(state);
  }
  const codes = ['TIMEOUT', 'CANCELLED', 'SERVER_RESTARTED', 'UNAVAILABLE'].flatMap((code) => [
    `native ${code}`,
    `classic ${code}`,
  ]);
  const wanted = [
    ...KILL_POINTS,
    ...codes,
    'native SESSION_EXPIRED',
    'native SHARD_CRASHED',
    'a native call that ran anew',
    'INPROGRESS',
    'DONE',
    'FORGOTTEN',
  ];
  assert.deepEqual(
    wanted.filter((each) => !seen.has(each)),
    [],
  );
});

it('replays a seed exactly', async () => {
  const trace = async (seed) =>
    (await simulate(seed)).history.calls.map(({ settledAt, error }) => [settledAt, error?.message]);
  assert.deepEqual(await trace(7), await trace(7));
  assert.notDeepEqual(await trace(7), await trace(8));
});

for (const [name, mutant] of Object.entries(MUTANTS)) {
  it(`catches the planted fault: ${name}`, async (test) => {
    test.after(plant(mutant));
    for (let seed = 1; seed <= 2000; seed++) {
      const caught = (await simulate(seed)).violations.find((violation) => mutant[3].test(violation));
      if (caught !== undefined) return test.diagnostic(`seed ${seed}: ${caught.slice(0, 160)}`);
    }
    assert.fail('no seed caught it');
  });
}
