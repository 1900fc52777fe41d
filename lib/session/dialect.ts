import type { PayloadFormat } from '../codec/format.js';
import type { Region } from '../codec/region.js';
import type { Reply } from './messages.js';

/** A wire protocol, as far as a session must know it: what it can do, and how it heads a reply. */
export interface Dialect {
  readonly format: PayloadFormat;
  /** Requests arrive in the order of their xids, so any that is not after the last one is old. */
  readonly ordersRequests: boolean;
  /** A caller says which replies it has, whatever their order, so it can free all that is kept for it. */
  readonly acknowledges: boolean;
  /** A server can call its client. */
  readonly callsBack: boolean;
  /** The reply to a call that failed says why. */
  readonly describesErrors: boolean;
  /** Its peers cannot be trusted with a connection that ends inside a PDU, so `RPC_LOSSY` cuts between writes. */
  readonly needsWholeWrites: boolean;
  readonly replyHeaderBytes: number;
  writeReplyHeader(region: Region, at: number, xid: number, reply: Reply): void;
  /** Whether the reply with its header there has extras. */
  replyHasExtras(region: Region, at: number): boolean;
}
