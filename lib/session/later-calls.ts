import { Flag, KEYED, type CalledMethod } from './outgoing-call.js';
import type { XidWindow } from './xid-window.js';

const BUCKETS = 4096;
// Two keys of each object that stand for all of its calls, and for those without a key.
const ANY = 1;
const KEYLESS = 2;

interface Ordered {
  readonly method: Pick<CalledMethod, 'objectHash' | 'readonly'>;
  readonly flags: number;
  readonly hash: number;
}

/**
 * Whether a call may be sent as a new one, in another client session or to another server, without breaking
 * at-most-once or its key's order.
 * @param overtaken A later call that it must precede may have run.
 */
export function mayRunAgain(
  call: { readonly method: Pick<CalledMethod, 'idempotent'>; readonly flags: number },
  mayHaveRun: boolean,
  overtaken: boolean,
): boolean {
  if (call.flags & (Flag.ABANDONED | Flag.SUPERSEDED)) return false;
  return !mayHaveRun || (call.method.idempotent && !overtaken);
}

/**
 * Remembers the last call that may have run in each lane, so that an earlier one is never run anew behind a call that
 * it was promised to precede. A lane is one key of one object, for all calls or for those that change state: two reads
 * may pass each other.
 */
export class LaterCalls {
  /** A table with one lane in each bucket, which costs a call next to nothing. */
  private readonly lanes = new Int32Array(BUCKETS);
  private readonly lastOrder = new Float64Array(BUCKETS);
  /** The lanes that lost their bucket while an earlier call was outstanding. */
  private evicted = new Map<number, number>();

  constructor(
    private readonly window: Pick<XidWindow<Ordered>, 'size' | 'watermark' | 'orderOf' | 'calls'>,
  ) {}

  note(call: Ordered, order: number): void {
    const { readonly } = call.method;
    const keyed = (call.flags & KEYED) !== 0;
    // It changes nothing and belongs to no key, so a second run of an earlier call cannot undo it.
    if (readonly && !keyed) return;
    for (let writes = readonly ? 0 : 1; writes >= 0; writes--) {
      this.raise(laneOf(call, ANY, writes), order);
      this.raise(laneOf(call, keyed ? call.hash : KEYLESS, writes), order);
    }
  }

  /** @param isMounted Its object is known to be a mounted service, where only the calls for one key have an order. */
  hasOvertaken(call: Ordered, order: number, isMounted: boolean): boolean {
    return lanesBehind(call, isMounted).some((lane) => {
      const bucket = lane & (BUCKETS - 1);
      if (this.lanes[bucket] === lane && this.lastOrder[bucket] > order) return true;
      return (this.evicted.get(lane) ?? 0) > order;
    });
  }

  private raise(lane: number, order: number): void {
    const bucket = lane & (BUCKETS - 1);
    if (this.lanes[bucket] !== lane) {
      this.evict(this.lanes[bucket], this.lastOrder[bucket]);
      this.lanes[bucket] = lane;
    } else if (order <= this.lastOrder[bucket]) return;
    this.lastOrder[bucket] = order;
  }

  private evict(lane: number, order: number): void {
    const { window, evicted } = this;
    if (order <= window.orderOf((window.watermark + 1) | 0)) return;
    evicted.set(lane, Math.max(order, evicted.get(lane) ?? 0));
    if (evicted.size < BUCKETS + 4 * window.size) return;
    this.evicted = new Map();
    for (const wanted of window.calls().flatMap((call) => lanesBehind(call, false)))
      if (evicted.has(wanted)) this.evicted.set(wanted, evicted.get(wanted)!);
  }
}

/** The lanes whose later calls this one must precede. */
function lanesBehind(call: Ordered, isMounted: boolean): number[] {
  const [own, onBound] = call.flags & KEYED ? [[call.hash], KEYLESS] : [[], ANY];
  return (isMounted ? own : [...own, onBound]).map((key) => laneOf(call, key, call.method.readonly ? 1 : 0));
}

/** @param writes 1 for the lanes that only calls which change state go into. */
function laneOf(call: Ordered, key: number, writes: number): number {
  // Multiplied, or an object and a key whose hashes changed places would share a lane.
  return ((Math.imul(call.method.objectHash, 31) + key) << 1) | writes;
}
