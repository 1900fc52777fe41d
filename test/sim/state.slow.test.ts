import assert from 'node:assert/strict';
import { it } from 'node:test';
import { plant } from './mutants.js';
import { describeFailure } from './simulate.js';
import { STATE_MUTANTS } from './state/mutants.js';
import { simulateState, VICTIMS } from './state/simulate.js';
import { COMMIT_STEPS, WRITE_FAULTS } from './state/store.js';

/** What a run with a store has been through. */
function situationsOf({ situations, calls, plans, deadLetters }) {
  const isApplied = ({ runs }) => runs.some(({ syncedAt }) => syncedAt !== undefined);
  const flags = {
    'a dead letter': deadLetters.length > 0,
    'a timer that fired': plans.some((plan) => plan.delayMs > 0 && isApplied(plan)),
    'a timer that was withdrawn': plans.some((plan) => plan.withdrawnBy && !isApplied(plan)),
    'a call that ran again': calls.some(({ plan, succeeded }) => succeeded && plan.runs.length > 1),
    'a repeated idempotency key': plans.some(
      (plan) => plan.calls.filter((call) => call.succeeded).length > 1,
    ),
  };
  return [
    ...situations,
    ...Object.keys(flags).filter((name) => flags[name]),
    ...calls.map(({ dialect, error, outcome }) => `${dialect} ${error?.code}, ${outcome}`),
  ];
}

it('keeps every guarantee through 150 seeds with a store, which reach every fault that they are meant to', async () => {
  const seen = new Set();
  for (let seed = 1; seed <= 150; seed++) {
    const { violations, history } = await simulateState(seed);
    assert(violations.length === 0, describeFailure(seed, violations));
    for (const situation of situationsOf(history)) seen.add(situation);
  }
  const wanted = [
    ...VICTIMS.flatMap((victim) => COMMIT_STEPS.map((step) => `${victim} died once a commit was ${step}`)),
    ...WRITE_FAULTS,
    'a refused read',
    'an unsynced write was lost',
    'an unsynced write survived',
    'a dead letter',
    'a timer that fired',
    'a timer that was withdrawn',
    'a call that ran again',
    'a repeated idempotency key',
    'native STORE_FAILED, not-executed',
    'native STORE_FAILED, unknown',
    'native SHARD_CRASHED, not-executed',
    'native TIMEOUT, not-executed',
    'classic SERVER_RESTARTED, unknown',
  ];
  assert.deepEqual(
    wanted.filter((each) => !seen.has(each)),
    [],
  );
});

it('replays a seed with a store exactly', async () => {
  const trace = async (seed) =>
    (await simulateState(seed)).history.calls.map(({ settledAt, result, error }) => [
      settledAt,
      result,
      error?.message,
    ]);
  for (let seed = 1; seed <= 5; seed++) assert.deepEqual(await trace(seed), await trace(seed));
  assert.notDeepEqual(await trace(1), await trace(2));
});

for (const [name, mutant] of Object.entries(STATE_MUTANTS)) {
  it(`catches the planted fault: ${name}`, async (test) => {
    test.after(plant(mutant));
    for (let seed = 1; seed <= 2000; seed++) {
      const caught = (await simulateState(seed)).violations.find((violation) => mutant[3].test(violation));
      if (caught !== undefined) return test.diagnostic(`seed ${seed}: ${caught.slice(0, 160)}`);
    }
    assert.fail('no seed caught it');
  });
}
