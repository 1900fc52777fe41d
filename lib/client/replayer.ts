import type { Caller } from '../session/caller.js';
import type { Dialect } from '../session/dialect.js';
import type { OutgoingCall } from '../session/outgoing-call.js';
import { isAfter } from '../session/reply-window.js';
import { privateSlab, type Slab } from '../session/slabs.js';
import type { Lossy } from '../transport/lossy.js';

/** Under `RPC_LOSSY`, sends an old request again now and then, as a confused network might. */
export class Replayer {
  private old: { call: OutgoingCall; payload: Slab } | undefined;
  /** The server has answered a request whose watermark is above the old one's xid. */
  private isBelowWatermark = false;

  constructor(
    private readonly lossy: Lossy,
    private readonly dialect: Dialect,
  ) {}

  /** Only a call that was answered is kept: any other might never have arrived, and would then run. */
  readonly onAnswered = (call: OutgoingCall): void => {
    this.old ??= { call, payload: privateSlab(call.slab.region, call.start, call.end) };
    this.isBelowWatermark ||= isAfter(call.watermark, this.old.call.xid);
  };

  maybeRepeat(caller: Caller): void {
    // A yfs server drops the reply at the watermark, and yet takes a request with that xid for new.
    const isSafe = this.dialect.ordersRequests || this.isBelowWatermark;
    if (this.old === undefined || !isSafe || !this.lossy.strikes()) return;
    const { call, payload } = this.old;
    this.forget();
    caller.repeat(call, payload.region);
  }

  /** Its xid would mean another call in the next client session. */
  forget(): void {
    this.old = undefined;
    this.isBelowWatermark = false;
  }
}
