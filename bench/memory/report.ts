import { percentile } from '../percentile.js';
import { decimal, table, whole } from '../table.js';
import { MIB } from './contract.js';
import type { Measurement } from './measure.js';
import type { Scenario } from './scenarios.js';

/** An error stands for a scenario that was aborted. */
export type Results = Map<Scenario, Measurement | Error>;

const MEMORY = ['idle', 'peak 1/3', 'peak 2/3', 'peak 3/3', 'peak used'];
const HEADER = [
  'scenario',
  ...MEMORY,
  'sessions',
  'cuts',
  'runs',
  'polite calls',
  'failures',
  'p99 ms',
  'max ms',
];

const LEGEND = `Idle and the peak of each third of the run are the server's resident memory, and used is its
stats().memory.usedBytes, all in MiB. Sessions, cuts and runs are of the misbehaving clients: the client sessions
that they began, the connections that they lost, and their calls that reached a handler.`;

const sum = (values: Iterable<number>): number => [...values].reduce((a, b) => a + b, 0);

function cellsOf(result: Measurement | Error): string[] {
  if (result instanceof Error) return HEADER.slice(1).map((_, at) => (at === 0 ? 'aborted' : '-'));
  const { idleBytes, thirds, sessions, cuts, polite } = result;
  const peaks = thirds.map(({ peakResidentBytes }) => peakResidentBytes);
  const used = Math.max(...thirds.map(({ peakUsedBytes }) => peakUsedBytes));
  const runs = sum(thirds.map((third) => third.runs));
  return [
    ...[idleBytes, ...peaks, used].map((bytes) => whole(bytes / MIB)),
    ...[sessions, cuts, runs, polite.latenciesMs.length, sum(polite.failures.values())].map(whole),
    // A stall delays only one of the sequential calls, so p99 alone would hide it.
    ...[0.99, 1].map((share) => decimal(percentile(polite.latenciesMs, share))),
  ];
}

export function report(results: Results): string {
  const rows = [...results].map(([scenario, result]) => [scenario, ...cellsOf(result)]);
  return `${table([HEADER, ...rows])}\n\n${LEGEND}`;
}

/** A line for each aborted scenario, and for each kind of failure that the polite client had. */
export function faultsOf(results: Results): string[] {
  return [...results].flatMap(([scenario, result]) => {
    if (result instanceof Error) return `${scenario}: aborted. ${result.message}`;
    return [...result.polite.failures].map(
      ([kind, count]) => `${scenario}: ${count} polite calls of ${kind}`,
    );
  });
}
