import { fastestRival, median, type Results, type Sample } from './results.js';
import type { WorkloadName } from './workloads.js';

export interface FailureError {
  readonly name: string;
  readonly measured: number;
  readonly target: string;
  readonly met: boolean;
}

const [SHARDS, BIND] = ['shardrpc, shards', 'shardrpc, bind'];

const atLeast = (name: string, measured: number, bound: number): FailureError => ({
  name,
  measured,
  target: `at least ${bound}`,
  met: measured >= bound,
});
const under = (name: string, measured: number, bound: number): FailureError => ({
  name,
  measured,
  target: `under ${bound}`,
  met: measured < bound,
});

/** For the targets whose rows were run. */
export function verdicts(results: Results): FailureError[] {
  const ratio = (workload: WorkloadName, label: string, other: string, field?: keyof Sample): number =>
    median(results[workload], label, field) / median(results[workload], other, field);
  const lead = (workload: WorkloadName, label: string): number =>
    median(results[workload], label) / fastestRival(results[workload]);
  return [
    atLeast('inc on shards, x fastest peer', lead('inc', SHARDS), 2.5),
    atLeast('inc on shards, x grpc-js', ratio('inc', SHARDS, 'grpc-js'), 100),
    atLeast('inc on bind, x floor', ratio('inc', BIND, 'floor'), 0.8),
    atLeast('1 KiB echo on shards, x fastest peer', lead('echo', SHARDS), 1.7),
    atLeast('nested struct on shards, x fastest peer', lead('struct', SHARDS), 2),
    atLeast('1 MiB on bind, x floor', ratio('bytes', BIND, 'floor'), 0.7),
    atLeast('100 connections on shards, x fastest peer', lead('connections', SHARDS), 1),
    atLeast('one at a time on bind, x fastest peer', lead('serial', BIND), 0.9),
    atLeast('one at a time on shards, x fastest peer', lead('serial', SHARDS), 0.5),
    atLeast(
      '200 µs of work, two shards x one',
      ratio('compute', 'shardrpc, 2 shards', 'shardrpc, 1 shard'),
      1.7,
    ),
    under('p99 beside slow calls, x without', ratio('slow', '1% await 50 ms', 'none is slow', 'p99Us'), 1.5),
    under("poll manager's heap, bytes per inc", median(results.inc, SHARDS, 'serverBytes'), 16),
    under('idle server, % of a core', median(results.idle, SHARDS, 'serverPercent'), 1),
    atLeast('cluster client, x direct', ratio('cluster', 'shardrpc, cluster', 'shardrpc, direct'), 0.85),
  ].filter(({ measured }) => !Number.isNaN(measured));
}
