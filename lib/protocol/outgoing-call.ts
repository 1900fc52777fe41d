import type { Region } from '../codec/region.js';
import type { Failure } from '../contract/errors.js';
import { NO_SLAB } from './slabs.js';

/** One method of one remote object, and what to do when a call to it ends. */
export interface Route {
  /** Equal for the routes to one object. */
  readonly objectHash: number;
  readonly idempotent: boolean;
  readonly readonly: boolean;
  /** Its number in the classic dialect. */
  readonly proc: number;
  /** The body of its DECLARE in the native dialect. */
  readonly declaration: Region;
  /** Its number on the native connection, valid while `declaredIn` is that connection's table. */
  methodId: number;
  declaredIn: object | undefined;
  /** The bytes are valid only until this returns. The last `extrasBytes` of them are not payload. */
  answered(
    call: OutgoingCall,
    status: number,
    region: Region,
    start: number,
    end: number,
    extrasBytes: number,
  ): void;
  failed(call: OutgoingCall, failure: Failure): void;
}

/** The call has a shard key, and `hash` is its hash. */
export const KEYED = 1;

/** When the calls of one turn were made. The clock is read once, as the turn ends. */
export interface Turn {
  time: number;
}

const NO_TURN: Turn = { time: Infinity };

/** A call, from when it is made until it settles. */
export class OutgoingCall {
  flags = 0;
  hash = 0;
  extrasBytes = 0;
  stage: 'new' | 'waiting' | 'sent' | 'settled' = 'new';
  xid = 0;
  /** The watermark that it was first sent with. */
  watermark = 0;
  turn = NO_TURN;
  /** Its payload, which it holds until it settles. */
  slab = NO_SLAB;
  start = 0;
  end = 0;
  /** The credit period that it is charged to, or 0. */
  creditPeriod = 0;
  /** It is being run anew, so no verdict can say that it never ran. */
  mayHaveRun = false;
  signal: AbortSignal | undefined = undefined;

  constructor(
    readonly route: Route,
    readonly timeoutMs: number,
    readonly resolve: (value: unknown) => void,
    readonly reject: (error: unknown) => void,
  ) {}

  get deadline(): number {
    return this.turn.time + this.timeoutMs;
  }
}
