/** A server's memory and CPU time with 100, 1,000 and 10,000 clients, beside those of a bare echo server. */
import { execSync } from 'node:child_process';
import { parseArgs } from 'node:util';
import { median } from '../median.js';
import { table, whole } from '../table.js';
import { COUNTS, IN_FLIGHT, measure, type Measurement } from './measure.js';

const TARGET_BYTES = 20_000;
const DESCRIPTORS = Math.max(...COUNTS) + 200;

/** For each round, its measurements in the same order. */
type Rounds = readonly (readonly Measurement[])[];

function medianOf(rounds: Rounds, row: number, figure: keyof Measurement): number {
  return median(rounds.map((round) => round[row][figure]));
}

function rowsOf(name: string, rounds: Rounds): string[][] {
  return rounds[0].map(({ count, calling }, row) => [
    name,
    whole(count),
    whole(calling),
    (medianOf(rounds, row, 'bytesPerClient') / 1000).toFixed(1),
    whole(medianOf(rounds, row, 'callsPerSecond')),
    ...(['userUs', 'systemUs', 'io'] as const).map((figure) => medianOf(rounds, row, figure).toFixed(2)),
  ]);
}

/** The user time of a call, less what Node spends on as many reads and writes in the echo server. */
function ownUs(ours: Measurement, bare: Measurement): number {
  return ours.userUs - bare.userUs * (ours.io / bare.io || 1);
}

/** Node has raised its soft limit as far as it may, and the shell inherits that. */
function descriptorLimit(): number {
  if (process.platform === 'win32') return Infinity;
  return Number(execSync('ulimit -n', { encoding: 'utf8' })) || Infinity;
}

function refuse(message: string): never {
  console.error(message);
  process.exit(1);
}

const flags = parseArgs({
  options: { bind: { type: 'boolean' }, rounds: { type: 'string', default: '5' } },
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
  ours.push(await measure(place));
  bare.push(await measure('echo'));
}

const growths = ours[0].slice(1).map(({ count, calling }, at) => ({
  count,
  calling,
  us: ours.map((round, index) => ownUs(round[at + 1], bare[index][at + 1]) - ownUs(round[0], bare[index][0])),
}));
const flat = growths.every(({ us }) => median(us) <= 0);
// Growth that some round does not show may be noise, which is neither a pass nor a miss.
const settled = flat || growths.some(({ us }) => Math.min(...us) > 0);
const small = medianOf(ours, ours[0].length - 1, 'bytesPerClient') <= TARGET_BYTES;
const verdict = (met: boolean): string => (met ? 'met' : 'MISSED');

console.log(`${table([
  ['server', 'clients', 'calling', 'KB/client', 'calls/s', 'user µs', 'system µs', 'reads+writes'],
  ...rowsOf(`shardrpc, ${place}`, ours),
  ...rowsOf('node:net echo', bare),
])}

Figures are medians of ${roundCount} rounds, each in new processes. KB/client is the growth of resident memory after forced
collections, over idle clients that have each made a call. With few clients it is mostly noise. The last three columns
are the server's, per call, of all threads, with ${IN_FLIGHT} calls in flight that go round the calling clients. --bind serves
without a shard.

${table([
  ['clients', 'calling', 'unexplained µs', 'least', 'most'],
  ...growths.map(({ count, calling, us }) => [
    whole(count),
    whole(calling),
    ...[median(us), Math.min(...us), Math.max(...us)].map((each) => each.toFixed(2)),
  ]),
])}

Unexplained is the growth of a call's time from ${COUNTS[0]} clients, less system time, and less the user time that the echo
server spends on as many reads and writes.

The target of ${TARGET_BYTES / 1000} KB for an idle client is ${verdict(small)}.
The target of no unexplained growth is ${settled ? verdict(flat) : 'NOT SETTLED, because the rounds disagree'}.`);
if (!small || !flat) process.exitCode = 1;
