/** Finds a shard that has stalled or grown too large. One half runs on the shard, and one on the poll manager. */
import { constants, type NodeGCPerformanceDetail, PerformanceObserver } from 'node:perf_hooks';
import { getHeapStatistics } from 'node:v8';
import type { Clock, Timer } from '../session/clock.js';

export interface ShardLimits {
  /** A shard that shows no sign of life for this long is logged, and its server is not ready meanwhile. */
  readonly stuckShardMs: number;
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
/** Where no collection can be forced, a shard is too large once it is over its limit after this many in a row. */
const READINGS_WITHOUT_INSPECTOR = 3;

/** Infinite if there is nothing to watch for. Only a limit that replaces a shard is worth waking an idle one often. */
function intervalOf({ stuckShardMs, maxShardStallMs, maxShardHeapBytes }: ShardLimits): number {
  const replaces = Math.min(maxShardStallMs, maxShardHeapBytes) !== Infinity;
  return Math.min(stuckShardMs / 4, maxShardStallMs / 4, replaces ? MAX_CHECK_MS : Infinity);
}

function heldBytes(): number {
  const { used_heap_size: heap, external_memory: external } = getHeapStatistics();
  return heap + external;
}

/** What the thread holds after a forced collection, or `undefined` if this Node has no inspector, or denies it. */
async function heldBytesAfterCollection(): Promise<number | undefined> {
  try {
    const session = new (await import('node:inspector')).Session();
    session.connect();
    // Read in the callback, before any handler can allocate again.
    const bytes = await new Promise<number | undefined>((resolve) =>
      session.post('HeapProfiler.collectGarbage', (error) => resolve(error ? undefined : heldBytes())),
    );
    // The inspector is still using the session until its task returns.
    setImmediate(() => session.disconnect());
    return bytes;
  } catch {
    return undefined;
  }
}

function reportMemory(vitals: Int32Array, maxBytes: number): void {
  let readingsOver = 0;
  let collecting = false;
  const check = async (): Promise<void> => {
    const reading = heldBytes();
    readingsOver = reading > maxBytes ? readingsOver + 1 : 0;
    if (readingsOver === 0 || collecting) return;
    // The reading includes what has become garbage since the collection, for which no shard should be replaced.
    collecting = true;
    const exact = await heldBytesAfterCollection();
    collecting = false;
    if (exact === undefined ? readingsOver < READINGS_WITHOUT_INSPECTOR : exact <= maxBytes) return;
    Atomics.store(vitals, Vital.HEAP_KIBIBYTES, Math.ceil((exact ?? reading) / 1024));
    // Each forced collection would bring on the next, until the thread ends.
    observer.disconnect();
  };
  // At any other time than after a full collection, most of a heap may be garbage.
  const observer = new PerformanceObserver((list) => {
    const kinds = list
      .getEntries()
      .map((entry) => (entry as { detail?: NodeGCPerformanceDetail }).detail?.kind);
    if (kinds.includes(constants.NODE_PERFORMANCE_GC_MAJOR)) void check();
  });
  observer.observe({ type: 'gc' });
}

/** On the shard. */
export function reportVitals(vitals: Int32Array, limits: ShardLimits, clock: Clock): void {
  const beat = (): void => {
    Atomics.add(vitals, Vital.BEATS, 1);
    clock.after(intervalOf(limits), beat);
  };
  if (intervalOf(limits) !== Infinity) beat();
  if (limits.maxShardHeapBytes !== Infinity) reportMemory(vitals, limits.maxShardHeapBytes);
}

export interface VitalsListener {
  /** The shard is past a limit, and is no longer watched. */
  giveUp(reason: Error): void;
  /** Called after each check. */
  setStuck(stuck: boolean): void;
}

/** On the poll manager. Time is counted in checks, so that a pause of the whole process is not taken for a stall. */
export function watchVitals(
  shard: { readonly vitals: Int32Array; readonly lastStarted: number },
  limits: ShardLimits,
  clock: Clock,
  listener: VitalsListener,
): Pick<Timer, 'cancel'> {
  const { stuckShardMs, maxShardStallMs, maxShardHeapBytes } = limits;
  const intervalMs = intervalOf(limits);
  let timer: Timer | undefined;
  const check = (lastBeats: number, stillMs: number): void => {
    const { vitals, lastStarted } = shard;
    // A started call is a sign of life too: after quick handlers, a batch may hold dozens of slow ones.
    const beats = Atomics.load(vitals, Vital.BEATS) + lastStarted;
    const stalledMs = beats === lastBeats ? stillMs + intervalMs : 0;
    if (stalledMs > maxShardStallMs)
      return listener.giveUp(
        new Error(`it stalled for longer than the limit maxShardStallMs (${maxShardStallMs})`),
      );
    if (Atomics.load(vitals, Vital.HEAP_KIBIBYTES) * 1024 > maxShardHeapBytes) {
      return listener.giveUp(
        new Error(`its memory passed the limit maxShardHeapBytes (${maxShardHeapBytes})`),
      );
    }
    listener.setStuck(stalledMs >= stuckShardMs);
    timer = clock.after(intervalMs, () => check(beats, stalledMs));
  };
  if (intervalMs !== Infinity) timer = clock.after(intervalMs, () => check(-1, 0));
  return { cancel: () => timer?.cancel() };
}
