import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, it } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { faultsOf } from '../../bench/memory/report.js';
import { callPolitely } from '../../bench/memory/polite.js';
import { chart } from '../../bench/overload/chart.js';
import { openLoop } from '../../bench/overload/open-loop.js';
import { verdict } from '../../bench/overload/report.js';
import { scratchFolder } from '../support/harness.js';
import { runNode, startNode } from '../support/programs.js';

const OVERLOAD = 'bench/overload/main.ts';
const MEMORY = 'bench/memory/main.ts';

/** The cells of each row of a table whose first cell matches. */
const rowsOf = (output, first) =>
  output
    .split('\n')
    .map((line) => line.split(/ {2,}/))
    .filter((cells) => cells.length > 1 && first.test(cells[0]));

async function assertRefused(test, main, flags, message) {
  const program = startNode(test, [main, ...flags]);
  assert.equal(await program.exit, 1);
  assert.match(program.stderr, message);
}

describe('the overload benchmark', () => {
  const curveOf = (...points) => ({ subject: 'shard', capacity: 100, points });

  it('prints a table for each subject and a verdict for its own, and writes a chart', async (test) => {
    const file = join(scratchFolder(test), 'overload.svg');
    const flags = '--loads 2,0.5 --seconds 0.2 --handler-ms 2 --deadline-ms 100'.split(' ');
    const output = await runNode(test, [OVERLOAD, ...flags, '--chart', file]);
    const svg = readFileSync(file, 'utf8');
    for (const label of ['shardrpc, one shard', 'shardrpc, bind', 'grpc-js']) {
      assert.match(
        output,
        new RegExp(`^${label}: capacity [\\d,]+ calls/s\nload +offered/s +goodput/s`, 'm'),
      );
      assert.equal(output.includes(`${label}: the aim of 80% of capacity`), label !== 'grpc-js');
      assert(svg.includes(`>${label} (`));
    }
    const rows = rowsOf(output, /^[\d.]+x$/);
    assert.equal(rows.map(([load]) => load).join(), '0.5x,2x,0.5x,2x,0.5x,2x');
    for (const row of rows) assert.equal(row.length, 10);
    assert.match(svg, /^<svg .*>Goodput, as a share of capacity<.*>p99 latency of successes<.*<\/svg>\n$/s);
    assert.doesNotMatch(output + svg, /NaN|Infinity|undefined/);
  });

  it('tells refusals from other failures, and takes a late success for no goodput', async () => {
    const endings = [
      async () => 'refused',
      async () => 'other',
      () => sleep(40, 'success'),
      () => sleep(40, 'success'),
    ];
    const schedule = { perSecond: 400, warmUpMs: 40, windowMs: 100, deadlineMs: 20 };
    const tally = await openLoop((n) => endings[n % 4](), schedule);
    assert.deepEqual(
      [tally.offeredPerSecond, tally.goodputPerSecond, tally.p99Ms, tally.refusedShare, tally.otherShare],
      [400, 0, NaN, 0.25, 0.75],
    );
  });

  it('times a call from when it was due, and not from when it was sent', async () => {
    async function call(n) {
      if (n === 0) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 200);
      return 'success';
    }
    const tally = await openLoop(call, { perSecond: 200, warmUpMs: 50, windowMs: 50, deadlineMs: 50 });
    assert.equal(tally.otherShare, 1);
  });

  it('meets its aim only at both loads', () => {
    const judge = (...goodputs) =>
      verdict(curveOf(...goodputs.map((goodputPerSecond, at) => ({ load: [2, 10][at], goodputPerSecond }))));
    assert.match(judge(80, 80), /is met/);
    assert.match(judge(100, 79), /is MISSED/);
    assert.match(judge(100), /is NOT JUDGED/);
  });

  it('charts a point with no successes off the latency scale', () => {
    const draw = (p99Ms) =>
      chart(
        [curveOf({ load: 1, goodputPerSecond: 90, p99Ms: 50 }, { load: 2, goodputPerSecond: 0, p99Ms })],
        1000,
        [],
      );
    const segments = (svg) => svg.match(/\dL\d/g).length;
    assert.match(draw(NaN), />no<.*>successes</s);
    assert.doesNotMatch(draw(60), />successes</);
    assert.equal(segments(draw(NaN)), segments(draw(60)) - 1);
  });

  it('names what is wrong with a flag', async (test) => {
    await assertRefused(
      test,
      OVERLOAD,
      ['--subjects', 'corba'],
      /^--subjects takes any of shard,bind,grpc, not 'corba'/,
    );
    await assertRefused(test, OVERLOAD, ['--loads', '1,,2'], /^--loads takes a number from/);
    await assertRefused(
      test,
      OVERLOAD,
      ['--deadline-ms', '5'],
      /^--deadline-ms must be more than --handler-ms/,
    );
  });
});

describe('the memory benchmark', () => {
  const SMALL = ['--clients', '4', '--budget-mib', '64'];

  it('prints a row for each scenario, whose clients reach the handlers', async (test) => {
    const output = await runNode(test, [MEMORY, ...SMALL, '--seconds', '1.5']);
    const [header, ...rows] = rowsOf(output, /^[a-z-]+$/);
    assert.equal(rows.map(([name]) => name).join(), 'flood,half-frame,unread-mounted,unread-bound,mixed');
    for (const row of rows) {
      const figure = (name) => Number(row[header.indexOf(name)].replaceAll(',', ''));
      for (const name of ['idle', 'peak 1/3', 'peak 2/3', 'peak 3/3', 'sessions', 'polite calls'])
        assert(figure(name) > 0, `${name} of ${row[0]}`);
      assert.equal(figure('runs') > 0, row[0] !== 'half-frame');
      assert.equal(figure('failures'), 0);
    }
  });

  it('aborts a scenario whose server takes too much memory', async (test) => {
    const program = startNode(test, [MEMORY, ...SMALL, '--scenarios', 'flood', '--abort-mib', '1']);
    assert.equal(await program.exit, 1);
    assert.match(program.stderr, /resident memory passed 1 MiB/);
    assert.match(program.stdout, /^flood +aborted .*^FAILED flood: aborted/ms);
  });

  it('reports a failure of the polite client', async () => {
    const client = { get: () => ({ echo: async () => new Uint8Array(1) }) };
    const polite = await callPolitely(client, AbortSignal.abort());
    assert.match(
      faultsOf(new Map([['flood', { polite }]])).join(),
      /^flood: 1 polite calls .* reply is wrong$/,
    );
  });

  it('names what is wrong with a flag', async (test) => {
    await assertRefused(test, MEMORY, ['--clients', '1.5'], /^--clients takes a whole number/);
    await assertRefused(test, MEMORY, ['--scenarios', 'rude'], /^--scenarios takes any of flood,/);
  });
});
