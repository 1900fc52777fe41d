import type { Ownership, Tenure } from '../../dispatch/tenure.js';
import type { Clock } from '../../session/clock.js';
import type { IncomingCall } from '../../session/incoming-call.js';
import { Flag } from '../../session/outgoing-call.js';

/** What every thread of a server in a cluster is given. */
export interface ClusterTerms {
  /** A power of two. */
  readonly slots: number;
  readonly handoverMs: number;
  /** In shared memory: until when the lease is certain to last, on the poll manager's clock. */
  readonly leaseEnd: Float64Array;
}

/** Lets a keyed call start on this thread only while the server has its slot, and the lease cannot have lapsed. */
export class SlotGate implements Ownership {
  readonly mask: number;
  private readonly tenures: (Tenure | undefined)[];
  /**
   * By client session, a bit for each slot in which it has had a call refused. Its later calls there are refused
   * too, until it says that it has gone back to the first. Otherwise they could start ahead of that one.
   */
  private readonly bars = new Map<number, Int32Array>();

  /**
   * @param clockSkew What to add to a time on the poll manager's clock to get it on `clock`.
   * @param barredAtFirst The thread replaces one that died, and cannot know what that one refused.
   */
  constructor(
    private readonly terms: ClusterTerms,
    private readonly clock: Clock,
    private readonly clockSkew: number,
    private readonly barredAtFirst: boolean,
  ) {
    this.mask = terms.slots - 1;
    this.tenures = new Array<Tenure | undefined>(terms.slots).fill(undefined);
  }

  /** The clock is read for each call, because the process may have been stopped since the last. */
  get leaseHolds(): boolean {
    return this.clock.now() < this.terms.leaseEnd[0] + this.clockSkew;
  }

  admit(call: IncomingCall, hash: number): Tenure | undefined {
    const slot = hash & this.mask;
    const tenure = this.leaseHolds ? this.tenures[slot] : undefined;
    if ((call.flags & Flag.ROUTED) === 0) return tenure;
    if (tenure !== undefined && this.bars.size === 0 && !this.barredAtFirst) return tenure;
    const bars = this.barsOf(call.sessionId);
    const bit = 1 << slot;
    if (tenure === undefined) bars[slot >> 5] |= bit;
    else if (call.flags & Flag.RESUMES) bars[slot >> 5] &= ~bit;
    return bars[slot >> 5] & bit ? undefined : tenure;
  }

  open(tenure: Tenure): void {
    this.tenures[tenure.slot] = tenure;
  }

  close(slot: number): void {
    this.tenures[slot] = undefined;
  }

  sessionEnded(sessionId: number): void {
    this.bars.delete(sessionId);
  }

  private barsOf(sessionId: number): Int32Array {
    let bars = this.bars.get(sessionId);
    if (bars === undefined) {
      bars = new Int32Array(Math.ceil(this.terms.slots / 32)).fill(this.barredAtFirst ? -1 : 0);
      this.bars.set(sessionId, bars);
    }
    return bars;
  }
}
