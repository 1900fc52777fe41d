import { Caller } from '../session/caller.js';
import { LaterCalls } from '../session/later-calls.js';
import { Flag, KEYED, type OutgoingCall } from '../session/outgoing-call.js';

/** Whether the pool chose its server, and may choose another. */
export function isMovable({ order, flags }: OutgoingCall): boolean {
  return order > 0 && (flags & (Flag.PASSED | Flag.BACKGROUND)) === 0;
}

/** A caller whose calls can go on to another. */
export class MovableCaller extends Caller {
  /** Those that have not settled. */
  calls(): OutgoingCall[] {
    return [...this.window.calls(), ...this.waiting];
  }

  find(xid: number): OutgoingCall | undefined {
    return this.window.get(xid);
  }

  /** The calls that can go elsewhere without a verdict: they have not run, or running anew does no harm. */
  withdrawable(): OutgoingCall[] {
    const { window } = this;
    const later = new LaterCalls();
    const calls = [...this.waiting];
    for (const call of window.calls().reverse()) {
      const order = window.orderOf(call.xid);
      const passed =
        (call.flags & KEYED) !== 0 &&
        (later.hasPassed(call, order) || this.laterCalls?.hasPassed(call, order));
      if (call.flags & Flag.NOT_RUN || (call.route.idempotent && !passed)) calls.push(call);
      if ((call.flags & Flag.NOT_RUN) === 0) later.note(call, order);
    }
    return calls.filter(isMovable);
  }

  /** The call waits with `next` from now on, with its payload and its deadline. */
  handOver(call: OutgoingCall, next: MovableCaller): void {
    const { slab, start, end } = call;
    if (call.stage === 'sent' && (call.flags & Flag.NOT_RUN) === 0) {
      call.mayHaveRun = true;
      this.wire?.sendCancel(call.xid, false);
    }
    slab.holds++;
    this.remove(call, 0);
    next.payloads.hold(call, slab, start, end);
    slab.release();
    call.flags &= ~Flag.NOT_RUN;
    call.stage = 'waiting';
    call.turn = { time: Math.min(call.turn.time, this.host.clock.now()) };
    next.waiting.add(call);
    next.deadlines.fireBy(call.deadline);
    next.host.wake();
  }

  /** Forgets a call without settling it. */
  take(call: OutgoingCall): void {
    this.remove(call, 0);
  }
}
