import { BIND, NO_POLLING, SHARDS } from './peers.js';
import { fastestRival, median, type Results, type Sample } from './results.js';
import type { WorkloadName } from './workloads.js';

export interface Verdict {
  readonly name: string;
  readonly measured: number;
  readonly target: string;
  readonly met: boolean;
}

const atLeast = (name: string, measured: number, bound: number): Verdict => ({
  name,
  measured,
  target: `at least ${bound}`,
  met: measured >= bound,
});
const atMost = (name: string, measured: number, bound: number): Verdict => ({
  name,
  measured,
  target: `at most ${bound}`,
  met: measured <= bound,
});

/** For the targets whose rows were run. */
export function verdicts(results: Results): Verdict[] {
  const ratio = (workload: WorkloadName, label: string, other: string, field?: keyof Sample): number =>
    median(results[workload], label, field) / median(results[workload], other, field);
  const lead = (workload: WorkloadName, label: string): number =>
    median(results[workload], label) / fastestRival(results[workload]);
  return [
    atLeast('inc on shards, x fastest peer', lead('inc', SHARDS), 2),
    atLeast('the same without polling', lead('inc', NO_POLLING), 1.5),
    atLeast('inc on bind, x floor', ratio('inc', BIND, 'floor'), 1),
    atMost(
      'server CPU on shards without polling, x bind',
      ratio('inc', NO_POLLING, BIND, 'serverCpuUs'),
      1.5,
    ),
    atLeast('nested struct on shards, x fastest peer', lead('struct', SHARDS), 2.5),
    atLeast('1 KiB echo on shards, x fastest peer', lead('echo', SHARDS), 2.5),
    atLeast('64 KiB on shards, x fastest peer', lead('block', SHARDS), 1.3),
    atLeast('64 KiB on bind, x fastest peer', lead('block', BIND), 1.3),
    atLeast('1 MiB on shards, x fastest peer', lead('bytes', SHARDS), 1.3),
    atLeast('1 MiB on bind, x fastest peer', lead('bytes', BIND), 1.3),
    atLeast(
      '20 µs of work, two shards x one',
      ratio('compute', 'shardrpc, 2 shards', 'shardrpc, 1 shard'),
      1.5,
    ),
  ].filter(({ measured }) => !Number.isNaN(measured));
}
