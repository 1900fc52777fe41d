/** Finds a shard that has stalled or grown too large. Without either limit, neither half runs. */
import { constants, type NodeGCPerformanceDetail, PerformanceObserver } from 'node:perf_hooks';
import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import type { Clock, Timer } from '../session/clock.js';

export interface ShardLimits {
  /** A shard that has neither turned its event loop nor started a call for this long is replaced. Off by default. */
  readonly maxShardStallMs: number;
  /** A shard that holds more than this after a full collection, buffers included, is replaced. Off by default. */
  readonly maxShardHeapBytes: number;
}

/** The words that a shard writes and the poll manager reads. */
const enum Vital {
  BEATS,
  HEAP_KIBIBYTES,
}

const MAX_CHECK_MS = 100;

function intervalOf({ maxShardStallMs }: ShardLimits): number {
  return Math.min(maxShardStallMs / 4, MAX_CHECK_MS);
}

function heldBytes(): number {
  const { used_heap_size: heap, external_memory: external } = getHeapStatistics();
  return heap + external;
}

let collect: (() => void) | undefined;

/** Twice, because V8 goes on counting the buffers that one collection has freed until the next begins. */
function collectGarbage(): void {
  if (collect === undefined) {
    setFlagsFromString('--expose-gc');
    collect = runInNewContext('gc') as () => void;
  }
  collect();
  collect();
}

/** On the shard. */
export function reportVitals(vitals: Int32Array, limits: ShardLimits, clock: Clock): void {
  const beat = (): void => {
    Atomics.add(vitals, Vital.BEATS, 1);
    clock.after(intervalOf(limits), beat);
  };
  if (limits.maxShardStallMs !== Infinity) beat();
  if (limits.maxShardHeapBytes === Infinity) return;
  // At any other time, most of a heap may be garbage.
  new PerformanceObserver((list) => {
    const kinds = list
      .getEntries()
      .map((entry) => (entry as { detail?: NodeGCPerformanceDetail }).detail?.kind);
    if (!kinds.includes(constants.NODE_PERFORMANCE_GC_MAJOR)) return;
    // The reading includes what has become garbage since, for which no shard should be replaced.
    if (heldBytes() <= limits.maxShardHeapBytes) return;
    collectGarbage();
    Atomics.store(vitals, Vital.HEAP_KIBIBYTES, heldBytes() / 1024);
  }).observe({ type: 'gc' });
}

/** On the poll manager. Time is counted in checks, so that a pause of the whole process is not taken for a stall. */
export function watchVitals(
  shard: { readonly vitals: Int32Array; readonly entered: number },
  limits: ShardLimits,
  clock: Clock,
  giveUp: (reason: Error) => void,
): Pick<Timer, 'cancel'> {
  const { maxShardStallMs, maxShardHeapBytes } = limits;
  const intervalMs = intervalOf(limits);
  let timer: Timer | undefined;
  const check = (lastBeats: number, stillMs: number): void => {
    const { vitals, entered } = shard;
    // A started call is a sign of life too: after quick handlers, a batch may hold dozens of slow ones.
    const beats = Atomics.load(vitals, Vital.BEATS) + entered;
    const stalledMs = beats === lastBeats ? stillMs + intervalMs : 0;
    if (stalledMs > maxShardStallMs)
      return giveUp(new Error(`it stalled for longer than the limit maxShardStallMs (${maxShardStallMs})`));
    if (Atomics.load(vitals, Vital.HEAP_KIBIBYTES) * 1024 > maxShardHeapBytes) {
      return giveUp(new Error(`its memory passed the limit maxShardHeapBytes (${maxShardHeapBytes})`));
    }
    timer = clock.after(intervalMs, () => check(beats, stalledMs));
  };
  if (Math.min(maxShardStallMs, maxShardHeapBytes) !== Infinity)
    timer = clock.after(intervalMs, () => check(-1, 0));
  return { cancel: () => timer?.cancel() };
}
