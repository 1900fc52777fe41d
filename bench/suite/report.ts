import { decimal, table, whole } from '../table.js';
import { fastestRival, median, type Results, type Rows, type Sample } from './results.js';
import { verdicts } from './targets.js';
import { type WorkloadName, WORKLOADS } from './workloads.js';

const HEAD = [
  'calls/s',
  'spread',
  'x peer',
  'x floor',
  'p50 µs',
  'p99 µs',
  'server µs',
  'main µs',
  'client µs',
  'server B',
  'client B',
  'server %',
];

const LEGEND = `Medians of the rounds, and the spread from the slowest to the fastest. "x peer" is the ratio to the fastest other
library in its fastest setup. µs are CPU time per call, of all threads, and "main" is the server's main thread.
B are bytes per call allocated on the main thread's heap. % is of one core.`;

function tableOf(workload: WorkloadName, rows: Rows): string {
  const lines = Object.entries(rows).map(([label, samples]) => {
    const of = (field?: keyof Sample): number => median(rows, label, field);
    const rates = samples.map(({ callsPerSecond }) => (100 * callsPerSecond) / of() - 100);
    return [
      label,
      whole(of()),
      of() > 0 ? `-${whole(Math.abs(Math.min(...rates)))}% +${whole(Math.abs(Math.max(...rates)))}%` : '-',
      ...[fastestRival(rows), median(rows, 'floor')].map((other) => decimal(of() / other)),
      ...[of('p50Us'), of('p99Us')].map(whole),
      ...[of('serverCpuUs'), of('serverMainCpuUs'), of('clientCpuUs')].map(decimal),
      ...[of('serverBytes'), of('clientBytes'), of('serverPercent')].map(whole),
    ];
  });
  return table([[WORKLOADS[workload].title, ...HEAD], ...lines]);
}

export function report(results: Results): string {
  const tables = Object.entries(results).map(([workload, rows]) => tableOf(workload as WorkloadName, rows));
  const targets = verdicts(results).map(({ name, measured, target, met }) => [
    name,
    decimal(measured),
    target,
    met ? 'met' : 'MISSED',
  ]);
  return [
    ...tables,
    LEGEND,
    ...(targets.length > 0 ? [table([['target', 'measured', 'wanted', ''], ...targets])] : []),
  ].join('\n\n');
}
