/** A server's memory and CPU time with 100, 1,000 and 10,000 clients. */
import { parseArgs } from 'node:util';
import { descriptorLimit } from '../machine.js';
import { median } from '../median.js';
import { table, whole } from '../table.js';
import { IN_FLIGHT, LOADS, measure, type Measurement, TURN_MS } from './measure.js';

const DESCRIPTORS = Math.max(...LOADS.map(({ count }) => count)) + 200;

/** For each round, its measurements in the same order. */
type Rounds = readonly (readonly Measurement[])[];

function medianOf(rounds: Rounds, row: number, figure: keyof Measurement): number {
  return median(rounds.map((round) => round[row][figure]));
}

function refuse(message: string): never {
  console.error(message);
  process.exit(1);
}

const flags = parseArgs({
  options: { bind: { type: 'boolean' }, rounds: { type: 'string', default: '1' } },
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

const rounds: Measurement[][] = [];
for (let round = 1; round <= roundCount; round++) {
  console.error(`Round ${round} of ${roundCount}`);
  rounds.push(await measure(flags.bind ? 'bind' : 'mount'));
}

const rows = LOADS.map(({ count, calling }, row) => [
  whole(count),
  whole(calling),
  ...(['userUs', 'systemUs', 'io'] as const).map((figure) => medianOf(rounds, row, figure).toFixed(2)),
]);
const idleBytes = medianOf(rounds, LOADS.length - 1, 'bytesPerClient');

console.log(`${table([['clients', 'calling', 'user µs', 'system µs', 'reads+writes'], ...rows])}

Figures are the server's, per call and of all its threads, and are medians of ${roundCount} rounds, each in new processes.
The servers take turns of ${TURN_MS} ms, with ${IN_FLIGHT} calls in flight that go round the calling clients.
--bind serves without a shard.

An idle client that has made a call takes ${(idleBytes / 1000).toFixed(1)} KB of resident memory, after forced collections.`);
