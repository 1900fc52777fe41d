import { median as middleOf } from '../median.js';
import { type PeerName, PEERS } from './peers.js';
import type { WorkloadName } from './workloads.js';

/** One round. CPU time and bytes are per call. */
export interface Sample {
  readonly callsPerSecond: number;
  readonly p50Us: number;
  readonly p99Us: number;
  readonly serverCpuUs: number;
  /** The part of that on the main thread. */
  readonly serverMainCpuUs: number;
  readonly clientCpuUs: number;
  readonly serverBytes: number;
  readonly clientBytes: number;
  /** Of one core. */
  readonly serverPercent: number;
}

/** The samples of one workload, by the label of each row. */
export type Rows = Record<string, Sample[]>;

export type Results = Partial<Record<WorkloadName, Rows>>;

/** `NaN` for a row that was not run. */
export function median(
  rows: Rows | undefined,
  label: string,
  field: keyof Sample = 'callsPerSecond',
): number {
  return middleOf((rows?.[label] ?? []).map((sample) => sample[field]));
}

/** The calls per second of the fastest other library. */
export function fastestRival(rows: Rows = {}): number {
  const rivals = Object.keys(rows).filter((label) => PEERS[label as PeerName]?.kind === 'rival');
  return rivals.length === 0 ? NaN : Math.max(...rivals.map((label) => median(rows, label)));
}
