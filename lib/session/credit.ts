import type { OutgoingCall } from './outgoing-call.js';

/** What a request costs beside its payload, so that credit limits the number of calls as well as their bytes. */
export const CALL_OVERHEAD_BYTES = 512;

/**
 * Paces a caller. A call is charged until it settles. Calls that wait for a later one (a lock's release) would
 * then block it for ever, so a caller that is stuck asks how much is really queued, and is forgiven the rest.
 */
export class Credit {
  limitBytes = Infinity;
  /** Whether any credit came back since this was last cleared. */
  moved = false;
  private period = 1;
  private charged = 0;
  /** What the receiver reported as queued, from calls of earlier periods. */
  private carried = 0;
  private chargedSinceProbe = 0;

  /** A call of any size may go while some credit is left. */
  get available(): boolean {
    return this.charged + this.carried < this.limitBytes;
  }

  charge(call: OutgoingCall): void {
    const cost = call.end - call.start + CALL_OVERHEAD_BYTES;
    call.creditPeriod = this.period;
    this.charged += cost;
    if (this.chargedSinceProbe < this.limitBytes) this.chargedSinceProbe += cost;
  }

  refund(call: OutgoingCall): void {
    if (call.creditPeriod === 0) return;
    const cost = call.end - call.start + CALL_OVERHEAD_BYTES;
    if (call.creditPeriod === this.period) this.charged -= cost;
    else this.carried = Math.max(0, this.carried - cost);
    call.creditPeriod = 0;
    this.moved = true;
  }

  probed(): void {
    this.chargedSinceProbe = 0;
  }

  /** The receiver had this much queued and not started when it read the probe. */
  forgive(unstartedBytes: number): void {
    this.carried = Math.min(this.charged + this.carried, unstartedBytes + this.chargedSinceProbe);
    this.charged = 0;
    this.period++;
  }
}
