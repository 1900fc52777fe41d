/** A server's memory and CPU time with 100, 1,000 and 10,000 clients, beside those of a bare server. */
import { parseArgs } from 'node:util';
import { descriptorLimit } from '../machine.js';
import { median } from '../median.js';
import { table, whole } from '../table.js';
import { IN_FLIGHT, LOADS, measure, type Measurement, TURN_MS } from './measure.js';

const TARGET_BYTES = 20_000;
const DESCRIPTORS = Math.max(...LOADS.map(({ count }) => count)) + 200;

/** For each round, its measurements in the same order. */
type Rounds = readonly (readonly Measurement[])[];

function medianOf(rounds: Rounds, row: number, figure: keyof Measurement): number {
  return median(rounds.map((round) => round[row][figure]));
}

function rowsOf(name: string, rounds: Rounds): string[][] {
  return LOADS.map(({ count, calling }, row) => [
    name,
    whole(count),
    whole(calling),
    ...(['userUs', 'systemUs', 'io'] as const).map((figure) => medianOf(rounds, row, figure).toFixed(2)),
  ]);
}

function growthUs(round: readonly Measurement[], row: number): number {
  return round[row].userUs - round[0].userUs;
}

function refuse(message: string): never {
  console.error(message);
  process.exit(1);
}

const flags = parseArgs({
  options: { bind: { type: 'boolean' }, rounds: { type: 'string', default: '9' } },
}).values;
const roundCount = Number(flags.rounds);
if (!Number.isInteger(roundCount) || roundCount < 1)
  refuse(`--rounds takes a whole number from 1, not ${flags.rounds}`);
const limit = descriptorLimit();
if (limit < DESCRIPTORS) {
  refuse(
    `The server needs ${DESCRIPTORS} file descriptors, and the limit is ${limit}. Raise it: ulimit -n ${DESCRIPTORS}`,
  );
}

const place = flags.bind ? 'bind' : 'mount';
const ours: Measurement[][] = [];
const bare: Measurement[][] = [];
for (let round = 1; round <= roundCount; round++) {
  console.error(`Round ${round} of ${roundCount}`);
  const measurements = await measure([place, 'bare']);
  ours.push(measurements[0]);
  bare.push(measurements[1]);
}

const growths = LOADS.slice(1).map((load, at) => ({
  ...load,
  us: ours.map((round, index) => growthUs(round, at + 1) - growthUs(bare[index], at + 1)),
}));
const flat = growths.every(({ us }) => median(us) <= 0);
// Growth that some round does not show may be noise, which is neither a pass nor a miss.
const settled = flat || growths.some(({ us }) => Math.min(...us) > 0);
const idleBytes = medianOf(ours, LOADS.length - 1, 'bytesPerClient');
const small = idleBytes <= TARGET_BYTES;
const verdict = (met: boolean): string => (met ? 'met' : 'MISSED');

console.log(`${table([
  ['server', 'clients', 'calling', 'user µs', 'system µs', 'reads+writes'],
  ...rowsOf(`shardrpc, ${place}`, ours),
  ...rowsOf('bare node:net', bare),
])}

Figures are the server's, per call and of all its threads, and are medians of ${roundCount} rounds, each in new processes.
The servers take turns of ${TURN_MS} ms, with ${IN_FLIGHT} calls in flight that go round the calling clients.
--bind serves without a shard.

${table([
  ['clients', 'calling', 'unexplained µs', 'least', 'most'],
  ...growths.map(({ count, calling, us }) => [
    whole(count),
    whole(calling),
    ...[median(us), Math.min(...us), Math.max(...us)].map((each) => each.toFixed(2)),
  ]),
])}

Unexplained is the growth of a call's time from ${LOADS[0].count} clients, less system time, and less the growth in user time of
the bare server, which makes the same socket reads and writes for the same clients.

An idle client that has made a call takes ${(idleBytes / 1000).toFixed(1)} KB of resident memory, after forced collections.

The target of ${TARGET_BYTES / 1000} KB for an idle client is ${verdict(small)}.
The target of no unexplained growth is ${settled ? verdict(flat) : 'NOT SETTLED, because the rounds disagree'}.`);
if (!small || !flat) process.exitCode = 1;
