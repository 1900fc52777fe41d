import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { describe, it } from 'node:test';
import { verdicts } from '../../bench/state/report.js';
import { sizeVerdicts } from '../../bench/state/scale/sizes.js';
import { steadyVerdict } from '../../bench/state/scale/steady.js';
import { checkTotal } from '../../bench/state/totals.js';
import { scratchFolder } from '../support/harness.js';
import { NO_POSTGRES } from '../support/postgres.js';
import { runNode, startNode } from '../support/programs.js';

const STATE = 'bench/state/main.ts';
const SCALE = 'bench/state/scale/main.ts';

/** The cells of each row of a table of so many columns, without its header. */
const rowsOf = (output, columns) =>
  output
    .split('\n')
    .map((line) => line.split(/ {2,}/))
    .filter((cells) => cells.length === columns)
    .slice(1);
const figure = (cell) => Number(cell.replaceAll(',', ''));
const wordOf = (verdict) => /is (met|MISSED|NOT JUDGED)/.exec(verdict)[1];

async function assertRefused(test, args, message) {
  const program = startNode(test, args);
  assert.equal(await program.exit, 1);
  assert.match(program.stderr, message);
}

describe('the state benchmark', () => {
  const TINY = '--keys 5,1 --in-flight 1,256 --seconds 0.1 --rounds 1'.split(' ');

  it('prints a row for each subject and load, judges the aims, and leaves no data', async (test) => {
    const folder = scratchFolder(test);
    const output = await runNode(test, [
      STATE,
      ...TINY,
      '--subjects',
      'shardrpc,workerd',
      '--folder',
      folder,
    ]);
    const rows = rowsOf(output, 8);
    assert.deepEqual(
      rows.map((row) => row.slice(0, 3).join(' ')),
      ['5 1', '5 256', '1 1', '1 256'].flatMap((load) => [`shardrpc ${load}`, `workerd ${load}`]),
    );
    for (const [subject, , inFlight, , perSecond, p50, p99, batch] of rows) {
      assert(figure(perSecond) >= 0 && figure(p50) <= figure(p99));
      if (subject === 'workerd') assert.equal(batch, '-');
      else assert(figure(batch) > 0 && figure(batch) <= figure(inFlight));
    }
    assert.equal(output.match(/x workerd is (met|MISSED): [\d.,]+x\.$/gm).length, 4);
    assert.equal(output.match(/15x PostgreSQL is NOT JUDGED/g).length, 2);
    assert.deepEqual(readdirSync(folder), []);
  });

  it(
    'starts a PostgreSQL server that syncs, for the upsert and for the store',
    { skip: NO_POSTGRES },
    async (test) => {
      const output = await runNode(test, [STATE, ...TINY, '--subjects', 'shardrpc-postgres,postgres']);
      assert.match(output, /^PostgreSQL: version .*, fsync on, synchronous_commit on,/m);
      assert.equal(rowsOf(output, 8).length, 8);
      assert.equal(output.match(/on PostgreSQL to reach 8x PostgreSQL is (met|MISSED): /g).length, 2);
      assert.doesNotMatch(output, /NaN|Infinity|undefined/);
    },
  );

  it('judges each aim by its own peer and load', () => {
    const judge = (atOne, atMany) =>
      verdicts(
        [
          ['shardrpc', 1, atOne],
          ['workerd', 1, 10],
          ['shardrpc', 256, atMany],
          ['postgres', 256, 100],
          ['workerd', 256, 20],
          ['shardrpc-postgres', 256, atMany - 700],
        ].map(([subject, inFlight, perSecond]) => ({ subject, keys: 1, inFlight, perSecond })),
      ).map(wordOf);
    assert.deepEqual(judge(10, 2000), ['met', 'met', 'met', 'met']);
    assert.deepEqual(judge(9, 1500), ['met', 'MISSED', 'MISSED', 'met']);
    assert.deepEqual(judge(10, 1499), ['MISSED', 'MISSED', 'met', 'MISSED']);
  });

  it('fails when a call was lost or doubled', async () => {
    const check = (calls) => checkTotal('a store', async () => 2, 3, calls);
    await check(6);
    for (const calls of [5, 7]) await assert.rejects(check(calls), /a store add up to 6, and not [57]$/);
  });

  it('names what is wrong with a flag', async (test) => {
    await assertRefused(test, [STATE, '--subjects', 'redis'], /^--subjects takes any of shardrpc,/);
    await assertRefused(test, [STATE, '--folder', 'package.json'], /^--folder takes a folder that exists/);
  });
});

describe('the benchmark of state at scale', () => {
  it('prints a row for each size, with its timers and a full cache', async (test) => {
    const flags = '--parts sizes --sizes 1000,500 --starts 1 --cache-mib 0.1'.split(' ');
    const output = await runNode(test, [SCALE, ...flags]);
    const rows = rowsOf(output, 8).map((row) => row.map(figure));
    assert.equal(rows.map(([keys, timers]) => `${keys} ${timers}`).join(), '500 500,1000 1000');
    for (const row of rows) assert(row.every((value) => value > 0) && row[7] < row[0], row.join());
    assert.equal(output.match(/^The aim .* is (met|MISSED): /gm).length, 2);
  });

  it('prints the size of the file over time', async (test) => {
    const output = await runNode(test, [
      SCALE,
      ...'--parts steady --minutes 0.02 --keys 20 --rate 500'.split(' '),
    ]);
    const rows = rowsOf(output, 5);
    assert.equal(rows.length, 20);
    for (const [, , , file, log] of rows) assert(figure(file) > 0 && figure(log) > 0);
    assert.match(output, /^The aim that the file stops growing is (met|MISSED): .* this was shorter\.$/m);
  });

  it('misses an aim when memory, the time to start or the file grows', () => {
    const small = { startMs: 100, residentBytes: 100, heapBytes: 100, cache: { bytes: 10, limitBytes: 10 } };
    const judge = (change) => sizeVerdicts([small, { ...small, ...change }]).map(wordOf);
    assert.deepEqual(judge({ startMs: 200 }), ['met', 'met']);
    assert.deepEqual(judge({ startMs: 300 }), ['met', 'MISSED']);
    for (const change of [
      { residentBytes: 130 },
      { heapBytes: 130 },
      { cache: { bytes: 11, limitBytes: 10 } },
    ])
      assert.deepEqual(judge(change), ['MISSED', 'met']);
    const samplesOf = (...sizes) => sizes.map((fileBytes) => ({ fileBytes, logBytes: 1 }));
    assert.equal(wordOf(steadyVerdict(samplesOf(1, 5, 9, 9), 10)), 'met');
    assert.equal(wordOf(steadyVerdict(samplesOf(1, 5, 9, 10), 10)), 'MISSED');
  });

  it('names what is wrong with a flag', async (test) => {
    await assertRefused(test, [SCALE, '--rate', '0'], /^--rate takes a number from 1 /);
  });
});
