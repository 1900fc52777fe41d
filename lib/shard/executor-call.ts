import type { PayloadFormat } from '../codec/format.js';
import { EMPTY_REGION } from '../codec/region.js';
import type { IncomingCall } from '../session/messages.js';
import { nativeFormat } from '../session/native/format.js';
import { NO_SLAB, SlabStore } from '../session/slabs.js';

/** The payloads of the calls that wait outside a ring. */
const store = new SlabStore(true);

/** A call on the poll manager, as an executor sees it. These are pooled, so that queueing one allocates nothing. */
export class ExecutorCall implements IncomingCall {
  format: PayloadFormat = nativeFormat;
  sessionId = 0;
  callNumber = 0;
  flags = 0;
  hash = 0;
  /** The thread that owns its target or its references, as `threads.ts` numbers them, or `NO_THREAD`. */
  thread = 0;
  deadline = Infinity;
  /** Which of a shard's handlers runs it. */
  handlerIndex = 0;
  /** From `new` it may go into admission's `backlog`, then be `waiting` for room in a ring, `inRing`, and `started`. */
  stage: 'free' | 'new' | 'backlog' | 'waiting' | 'inRing' | 'started' = 'free';
  /** Where its payload is until it starts: at first in the bytes that it came in, and then in `slab` or in a ring. */
  region = EMPTY_REGION;
  start = 0;
  end = 0;
  extrasBytes = 0;
  private slab = NO_SLAB;
  /** Its number in its ring, and where its record is. */
  sequence = 0;
  recordAt = 0;
  recordCursor = 0;
  cancelled = false;
  /** It may have to run again after it has started, so it keeps its payload until it is answered. */
  isRepeatable = false;
  /** How many shards died with this call next in line. */
  crashes = 0;
  previous: this | undefined = undefined;
  next: this | undefined = undefined;

  constructor(readonly ticket: number) {}

  /** Makes sure that it has a copy of its payload of its own. */
  keepPayload(): void {
    if (this.slab !== NO_SLAB) return;
    const { region, start, end } = this;
    this.start = store.add(0, region, start, end);
    this.end = this.start + end - start;
    this.slab = store.slab;
    this.slab.refCount++;
    this.region = this.slab.region;
  }

  dropPayload(): void {
    this.region = EMPTY_REGION;
    if (this.slab === NO_SLAB) return;
    this.slab.release();
    this.slab = NO_SLAB;
  }
}
