import type { Region } from '../codec/region.js';
import type { Failure } from '../contract/errors.js';
import type { OutgoingCall } from './outgoing-call.js';

/** Appends one dialect's PDUs, other than replies, to a session's outbox. One that the dialect lacks is left out. */
export interface RequestWriter {
  /** How much of this end's requests the peer will queue. */
  readonly creditBytes: number;
  /** Why the peer would not take this call, if it would not. */
  refusalOf(call: OutgoingCall, payloadBytes: number): Failure | undefined;
  /** Returns where the request's payload starts in the outbox's slab. */
  sendCall(
    call: OutgoingCall,
    source: Region,
    start: number,
    end: number,
    watermark: number,
    timeoutMs: number,
  ): number;
  sendCancel?(xid: number, expired: boolean): void;
  /** Says that every call but these has settled. */
  sendAck?(outstanding: readonly OutgoingCall[]): void;
  /** Says that no stateful call up to this number is going to be sent again. */
  sendSettled?(callNumber: number): void;
  /** Tells another server of a cluster that the store has messages for it. */
  sendWake?(): void;
  /** @param isProbe It asks how much is queued. The answer goes to `Caller.probeAnswered`. */
  sendPing?(isProbe: boolean): void;
  sendPong?(isProbe: boolean, unstartedBytes: number): void;
}
