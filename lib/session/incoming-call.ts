import type { PayloadFormat } from '../codec/format.js';

/** What a request says besides its payload, in either dialect. It is reused, so nobody may keep one. */
export interface IncomingCall {
  /** Stands for the call until it is answered. */
  readonly ticket: number;
  readonly format: PayloadFormat;
  readonly sessionId: number;
  readonly xid: number;
  /** How often the client session's xids have wrapped. */
  readonly lap: number;
  readonly flags: number;
  readonly hash: number;
  readonly extrasBytes: number;
  /** On the receiving thread's clock. */
  readonly deadline: number;
}
