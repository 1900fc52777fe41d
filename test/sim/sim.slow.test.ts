import assert from 'node:assert/strict';
import { it } from 'node:test';
import { simulateLoad } from './load.js';
import { peaksOf } from './load-checker.js';
import { LOAD_MUTANTS, MUTANTS, plant } from './mutants.js';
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

/** What a run under load has been through. */
function situationsOf({ scenario, history, network, verdicts }) {
  const { calls, starts, arrivals, crashes, breaks, limits, stoppedReading, mostUsedBytes } = history;
  const withRole = (wanted) => calls.filter(({ role }) => role === wanted);
  const tookMs = ({ madeAt, settledAt }) => settledAt - madeAt;
  const reads = ({ client }) => !stoppedReading.has(client);
  const greedyBefore = ({ id, settledAt }) =>
    starts.filter((start) => start.time > arrivals.get(id)[0] && start.time < settledAt).length;
  const peaks = peaksOf(history, network);
  const flags = {
    'a cut': breaks.length > 0,
    "a shard's death": crashes.length > 0,
    'a polite call behind a full ring': withRole('polite').some((call) => greedyBefore(call) > 300),
    released: withRole('stuck').some(({ succeeded }) => succeeded),
    replaced: withRole('stuck').some(({ error }) => error?.code === 'SHARD_CRASHED'),
    'a slow reader': withRole('reader').some(
      (call) => reads(call) && call.succeeded && tookMs(call) > 10_000,
    ),
    'replies beyond the budget': peaks.all > 1.5 * limits.maxMemoryBytes,
    'requests near the budget': peaks.requests > 0.75 * limits.maxMemoryBytes,
    'twice the budget': mostUsedBytes >= 2 * limits.maxMemoryBytes,
    'half a frame for seconds': calls.some(
      (call) => call.stallsMidFrame && arrivals.get(call.id)?.[0] < call.settledAt - 5000,
    ),
    'an eviction': verdicts.evictions > 0,
  };
  return [
    ...Object.keys(flags).filter((name) => flags[name]),
    ...calls.map(({ dialect, error, outcome }) => error && `${dialect} ${error.code}, ${outcome}`),
    ...calls.map(
      ({ dialect, role, executor }) =>
        `${dialect} ${role} on ${executor === 'bound' ? 'a bound object' : 'a shard'}`,
    ),
  ].map((situation) => `${scenario}: ${situation}`);
}

it('keeps every guarantee through 120 seeds of load, which reach every situation that they are meant to', async () => {
  const seen = new Set();
  for (let seed = 1; seed <= 120; seed++) {
    const result = await simulateLoad(seed);
    assert(result.violations.length === 0, describeFailure(seed, result.violations));
    for (const situation of situationsOf(result)) seen.add(situation);
  }
  const anywhere = (who) => [`${who} on a shard`, `${who} on a bound object`];
  const trouble = ['a cut', "a shard's death", 'native CANCELLED, unknown'];
  const wanted = {
    backlogs: [...trouble, ...anywhere('native greedy'), ...anywhere('classic greedy')],
    paceJump: [...trouble, 'a polite call behind a full ring'],
    stuckShard: [
      ...trouble,
      'released',
      'replaced',
      'native OVERLOADED, not-executed',
      'classic TIMEOUT, unknown',
    ],
    overload: [...trouble, ...anywhere('native burst'), 'native OVERLOADED, not-executed'],
    largeReplies: ['a cut', 'a slow reader', 'replies beyond the budget', 'native OVERLOADED, executed'],
    flood: [
      ...trouble,
      'requests near the budget',
      'twice the budget',
      'half a frame for seconds',
      'an eviction',
      'native OVERLOADED, not-executed',
      'classic OVERLOADED, not-executed',
      'native OVERLOADED, executed',
      'classic FORGOTTEN, unknown',
    ],
  };
  assert.deepEqual(
    Object.entries(wanted)
      .flatMap(([scenario, situations]) => situations.map((situation) => `${scenario}: ${situation}`))
      .filter((each) => !seen.has(each)),
    [],
  );
});

it('replays a seed exactly', async () => {
  for (const run of [simulate, simulateLoad]) {
    const trace = async (seed) =>
      (await run(seed)).history.calls.map(({ settledAt, error }) => [settledAt, error?.message]);
    for (let seed = 7; seed <= 12; seed++) assert.deepEqual(await trace(seed), await trace(seed));
    assert.notDeepEqual(await trace(7), await trace(13));
  }
});

const planted = [
  ...Object.entries(MUTANTS).map((entry) => [...entry, simulate, 2000]),
  ...Object.entries(LOAD_MUTANTS).map((entry) => [...entry, simulateLoad, 120]),
];
for (const [name, mutant, run, seeds] of planted) {
  it(`catches the planted fault: ${name}`, async (test) => {
    test.after(plant(mutant));
    for (let seed = 1; seed <= seeds; seed++) {
      const caught = (await run(seed)).violations.find((violation) => mutant[3].test(violation));
      if (caught !== undefined) return test.diagnostic(`seed ${seed}: ${caught.slice(0, 160)}`);
    }
    assert.fail('no seed caught it');
  });
}
