import { decimal, table, whole } from '../table.js';
import type { Result } from './measure.js';
import { SUBJECTS } from './subjects.js';

const AIMS = [
  { own: 'shardrpc', inFlight: 256, peer: 'postgres', times: 15 },
  { own: 'shardrpc', inFlight: 256, peer: 'workerd', times: 100 },
  { own: 'shardrpc', inFlight: 1, peer: 'workerd', times: 1 },
  { own: 'shardrpc-postgres', inFlight: 256, peer: 'postgres', times: 8 },
] as const;

export const LEGEND = `Each figure is the median of the rounds. After each round, the counters added up to the calls made.
connections: the size of pool that was fastest in a short trial. batch: calls for each commit, counting those that only prune.`;

export const keysText = (keys: number): string => (keys === 1 ? 'one key' : `${whole(keys)} keys`);

export function report(results: readonly Result[]): string {
  return table([
    ['subject', 'keys', 'in flight', 'connections', 'calls/s', 'p50 ms', 'p99 ms', 'batch'],
    ...results.map(({ subject, keys, inFlight, connections, perSecond, p50Ms, p99Ms, batch }) => [
      SUBJECTS[subject].label,
      ...[keys, inFlight, connections, perSecond].map(whole),
      ...[p50Ms, p99Ms, batch].map(decimal),
    ]),
  ]);
}

/** A line for each aim, over each number of keys. */
export function verdicts(results: readonly Result[]): string[] {
  return [...new Set(results.map(({ keys }) => keys))].flatMap((keys) =>
    AIMS.map(({ own, inFlight, peer, times }) => {
      const [ours, theirs] = [own, peer].map((subject) =>
        results.find((at) => at.subject === subject && at.keys === keys && at.inFlight === inFlight),
      );
      const aim = `Over ${keysText(keys)} with ${inFlight} in flight, the aim of ${SUBJECTS[own].label} to reach ${times}x ${SUBJECTS[peer].label}`;
      if (ours === undefined || theirs === undefined) return `${aim} is NOT JUDGED: it needs both subjects.`;
      const ratio = ours.perSecond / theirs.perSecond;
      return `${aim} is ${ratio >= times ? 'met' : 'MISSED'}: ${decimal(ratio)}x.`;
    }),
  );
}
