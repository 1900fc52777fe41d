import { LaterCalls, mayRunAgain } from './later-calls.js';
import { Flag, KEYED, type OutgoingCall } from './outgoing-call.js';
import { isAfter } from './reply-window.js';
import { markResent, type Resends } from './resends.js';
import type { XidWindow } from './xid-window.js';

/** Decides which of the calls that one client session has sent may be sent in another, or to another receiver. */
export class Reruns {
  /** The hashes of the receiver's objects whose keyless calls have no order. */
  mountedObjects: readonly number[] = [];
  private laterCalls: LaterCalls | undefined = undefined;
  private idempotentSent = 0;

  constructor(private readonly window: XidWindow<OutgoingCall>) {}

  sent(call: OutgoingCall): void {
    if (call.method.idempotent) this.idempotentSent++;
  }

  /** Comes before the call leaves the window. */
  settled(call: OutgoingCall): void {
    const { window } = this;
    if (call.method.idempotent) this.idempotentSent--;
    const passesOthers = this.idempotentSent > 0 && call.xid !== ((window.watermark + 1) | 0);
    if (passesOthers && (call.flags & Flag.NOT_RUN) === 0) this.note(call);
  }

  /** Those that could be abandoned here and made again on another receiver. */
  movableCalls(): OutgoingCall[] {
    return this.window
      .calls()
      .reverse()
      .filter((call) => {
        const mayHaveRun = (call.flags & Flag.NOT_RUN) === 0;
        if (mayHaveRun && this.idempotentSent > 0) this.note(call);
        // Between receivers, only the calls for one key have an order.
        return mayRunAgain(call, mayHaveRun, (call.flags & KEYED) !== 0 && this.isOvertaken(call));
      });
  }

  /** Marks each call for the next client session, and returns them in their order. See `Caller.endSession`. */
  endSession(
    runAnew: boolean,
    lastReceived: number | undefined,
    resends: Resends | undefined,
  ): [again: OutgoingCall[], lost: OutgoingCall[]] {
    const { window } = this;
    const again: OutgoingCall[] = [];
    const lost: OutgoingCall[] = [];
    let arrived = lastReceived === undefined;
    for (const call of window.calls().reverse()) {
      // Older calls arrived before newer ones, also those so old that their xids no longer compare.
      arrived ||= !isAfter(call.xid, lastReceived!) || window.issued - window.orderOf(call.xid) > 2 ** 30;
      const mayHaveRun = arrived && (call.flags & Flag.NOT_RUN) === 0;
      const runsAgain = (runAnew || !mayHaveRun) && mayRunAgain(call, mayHaveRun, this.isOvertaken(call));
      if (mayHaveRun && this.idempotentSent > 0) this.note(call);
      call.mayHaveRun ||= mayHaveRun;
      call.flags &= ~Flag.NOT_RUN;
      const isResent = runAnew && mayHaveRun && resends?.covers(call) === true;
      if (isResent) markResent(call, runsAgain);
      (runsAgain || isResent ? again : lost).push(call);
    }
    return [again.reverse(), lost.reverse()];
  }

  private note(call: OutgoingCall): void {
    (this.laterCalls ??= new LaterCalls(this.window)).note(call, this.window.orderOf(call.xid));
  }

  private isOvertaken(call: OutgoingCall): boolean {
    const isMounted = this.mountedObjects.includes(call.method.objectHash | 0);
    return this.laterCalls?.hasOvertaken(call, this.window.orderOf(call.xid), isMounted) === true;
  }
}
