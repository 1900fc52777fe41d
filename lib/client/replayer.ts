import type { Caller } from '../session/caller.js';
import type { OutgoingCall } from '../session/outgoing-call.js';
import { privateSlab, type Slab } from '../session/slabs.js';
import type { Lossy } from '../transport/lossy.js';

/** Under `RPC_LOSSY`, sends an old request again now and then, as a confused network might. */
export class Replayer {
  private old: { call: OutgoingCall; payload: Slab } | undefined;

  constructor(private readonly lossy: Lossy) {}

  /** Only a call that was answered is kept: any other might never have arrived, and would then run. */
  readonly onAnswered = (call: OutgoingCall): void => {
    this.old ??= { call, payload: privateSlab(call.slab.region, call.start, call.end) };
  };

  maybeRepeat(caller: Caller): void {
    if (this.old === undefined || !this.lossy.strikes()) return;
    const { call, payload } = this.old;
    this.old = undefined;
    caller.repeat(call, payload.region);
  }

  /** Its xid would mean another call in the next client session. */
  forget(): void {
    this.old = undefined;
  }
}
