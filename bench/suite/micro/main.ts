import assert from 'node:assert/strict';
import { Bench } from 'tinybench';
import { decimal, table } from '../../table.js';
import { codecParts } from './codec.js';
import { protocolParts } from './protocol.js';

export interface PartResult {
  readonly name: string;
  readonly medianNs: number;
  /** The median absolute deviation. */
  readonly spreadNs: number;
}

// One operation is too quick for the clock, so a sample is this many.
const BATCH = 1000;

export async function measureParts(durationMs: number): Promise<PartResult[]> {
  const bench = new Bench({ time: durationMs, warmupTime: durationMs / 2, throws: true });
  for (const part of [...protocolParts(), ...codecParts()]) bench.add(part.name, () => part.run(BATCH));
  console.error(`${bench.tasks.length} micro-benchmarks`);
  return (await bench.run()).map(({ name, result }) => {
    assert(result.state === 'completed');
    return {
      name,
      medianNs: (result.latency.p50 * 1e6) / BATCH,
      spreadNs: (result.latency.mad * 1e6) / BATCH,
    };
  });
}

export function reportParts(parts: readonly PartResult[]): string {
  const rows = parts.map(({ name, medianNs, spreadNs }) => [
    name,
    decimal(medianNs),
    `±${decimal(spreadNs)}`,
  ]);
  return table([['part of a call', 'ns', 'spread'], ...rows]);
}
