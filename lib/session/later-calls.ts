import { Flag, KEYED, type CalledMethod } from './outgoing-call.js';

const BUCKETS = 4096;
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
 * Remembers the last call that may have run for each key and object, so that an earlier one is never run anew
 * behind it. Two reads may pass each other. A collision only makes a call fail that could have run.
 */
export class LaterCalls {
  private readonly lastOrder = new Float64Array(BUCKETS);

  note(call: Ordered, order: number): void {
    for (let writes = call.method.readonly ? 0 : 1; writes >= 0; writes--) {
      this.raise(bucketOf(call, ANY, writes), order);
      this.raise(bucketOf(call, call.flags & KEYED ? call.hash : KEYLESS, writes), order);
    }
  }

  hasOvertaken(call: Ordered, order: number): boolean {
    const writes = call.method.readonly ? 1 : 0;
    const later = (key: number): boolean => this.lastOrder[bucketOf(call, key, writes)] > order;
    return call.flags & KEYED ? later(call.hash) || later(KEYLESS) : later(ANY);
  }

  private raise(bucket: number, order: number): void {
    if (order > this.lastOrder[bucket]) this.lastOrder[bucket] = order;
  }
}

/** @param writes 1 for the buckets that only calls which change state go into. */
function bucketOf(call: Ordered, key: number, writes: number): number {
  return ((call.method.objectHash + key) * 2 + writes) & (BUCKETS - 1);
}
