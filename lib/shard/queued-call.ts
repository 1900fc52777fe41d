import { nativeFormat } from '../session/native/format.js';
import type { PayloadFormat } from '../codec/format.js';
import { EMPTY_REGION, type Region } from '../codec/region.js';
import type { IncomingCall } from '../session/incoming-call.js';
import { NO_SLAB, type SlabStore } from '../session/slabs.js';

/** A call on the poll manager. These are pooled, so that a call allocates nothing on that thread. */
export class QueuedCall implements IncomingCall {
  format: PayloadFormat = nativeFormat;
  sessionId = 0;
  xid = 0;
  lap = 0;
  flags = 0;
  hash = 0;
  extrasBytes = 0;
  /** The thread that owns its target or its references, or 0. */
  thread = 0;
  deadline = Infinity;
  /** Which of a shard's handlers runs it. */
  handlerIndex = 0;
  /** `held` by its client session, `waiting` for room in a ring, `queued` in one, or `started`. */
  stage: 'free' | 'held' | 'waiting' | 'queued' | 'started' = 'free';
  /** Where its payload is until it starts: in `slab` if it has one, and otherwise in a ring. */
  region = EMPTY_REGION;
  start = 0;
  end = 0;
  slab = NO_SLAB;
  /** Its number in its ring, and where its record is. */
  sequence = 0;
  recordAt = 0;
  recordCursor = 0;
  cancelled = false;
  /** How many shards died with this call next in line. */
  crashes = 0;
  previous: this | undefined = undefined;
  next: this | undefined = undefined;

  constructor(readonly ticket: number) {}

  /** Makes sure that it has a copy of its payload of its own. */
  park(store: SlabStore, source: Region, start: number, end: number): void {
    if (this.slab !== NO_SLAB) return;
    this.start = store.add(0, source, start, end);
    this.end = this.start + end - start;
    this.slab = store.slab;
    this.slab.holds++;
    this.region = this.slab.region;
  }

  dropPayload(): void {
    if (this.slab !== NO_SLAB) this.slab.release();
    this.slab = NO_SLAB;
    this.region = EMPTY_REGION;
  }
}

/** A list through the calls themselves. A call is in at most one. */
export class CallQueue<Call extends QueuedCall> {
  first: Call | undefined = undefined;
  size = 0;
  private last: Call | undefined = undefined;

  push(call: Call): void {
    call.previous = this.last;
    if (this.last === undefined) this.first = call;
    else this.last.next = call;
    this.last = call;
    this.size++;
  }

  remove(call: Call): void {
    const { previous, next } = call;
    if (previous === undefined) this.first = next;
    else previous.next = next;
    if (next === undefined) this.last = previous;
    else next.previous = previous;
    call.previous = call.next = undefined;
    this.size--;
  }

  takeAll(): Call[] {
    const calls: Call[] = [];
    while (this.first !== undefined) {
      calls.push(this.first);
      this.remove(this.first);
    }
    return calls;
  }
}
