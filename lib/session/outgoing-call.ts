import type { Region } from '../codec/region.js';
import type { Failure } from '../contract/errors.js';
import type { AsyncContext } from './async-context.js';
import type { Reply } from './messages.js';
import { NO_SLAB } from './slabs.js';

/** One method of one remote object, and what to do when a call to it ends. */
export interface CalledMethod {
  /** Equal for the methods of one object. */
  readonly objectHash: number;
  readonly idempotent: boolean;
  readonly readonly: boolean;
  /** Its number in the classic dialect. */
  readonly proc: number;
  /** The body of its DECLARE in the native dialect, unless each call says in its extras what it is for. */
  readonly declaration: Region | undefined;
  /** Its number on the native connection, valid while `declaredIn` is that connection's table. */
  methodId: number;
  declaredIn: object | undefined;
  answered(call: OutgoingCall, reply: Reply): void;
  /** An abandoned call with references is reported twice: here, while still `sent`, and when its reply comes or its session ends. */
  failed(call: OutgoingCall, failure: Failure): void;
}

/** The call has a shard key, and `hash` is its hash. */
export const KEYED = 1;

/** The other flags of a call. Those of the low byte go on the wire. */
export const enum Flag {
  /** Its caller has given up and waits only to hear how it ended, so it must not start. */
  ABANDONED = 2,
  /** It serves a stream or releases a reference, so a server that is shutting down still takes it. */
  UPKEEP = 4,
  /** Its caller sends it again if it is refused for its slot, so later calls in that slot must be refused too. */
  ROUTED = 8,
  /** No earlier call in its slot is going to be sent again. */
  RESUMES = 16,
  /** It is for a stateful service and may have committed already, so its record must be looked up. */
  RESENT = 32,
  /** Its extras have an idempotency key. */
  IDEMPOTENCY_KEY = 64,
  /** Its caller is shown only the errors that its contract declares, whatever the server shows to others. */
  MASKED = 128,
  /** References may travel in it or in its reply. It stays outstanding until that comes, or they would leak. */
  HAS_REFERENCES = 0x100,
  /** Nobody waits for it. */
  BACKGROUND = 0x200,
  /** It has an xid, and was never written. */
  UNWRITTEN = 0x400,
  /** A later call for its key has gone to another server, so it may collect its reply but must not start. */
  SUPERSEDED = 0x800,
  /** It passed the limit on unsettled calls when it was first made, so that does not refuse this attempt. */
  ADMITTED = 0x1000,
  /** With `RESENT`: it may also run anew on a server that cannot look up its record. */
  REPEATABLE = 0x2000,
  /** It is from `context.get`, and goes to the server's own service and not to a client. */
  LOCAL = 0x4000,
  /** A receiver that is shutting down has refused it. No retransmission in this client session can start it. */
  REFUSED = 0x8000,
  /** Only from the poll manager to a shard: two threads have died while its handler ran. */
  SUSPECT = 0x10000,
  /** With either of these, a call that has an xid is known not to have run. */
  NOT_RUN = UNWRITTEN | REFUSED,
}

/** When the calls of one turn were made. The clock is read once, as the turn ends. */
export interface Turn {
  time: number;
}

const NO_TURN: Turn = { time: Infinity };

/** A call, from when it is made until it settles. */
export class OutgoingCall<Attachment = unknown> {
  /** Its part of its id, or 0 until it has one. Unlike its xid, it outlasts a client session. */
  callNumber = 0;
  flags = 0;
  hash = 0;
  extrasBytes = 0;
  /** The receiver's thread that owns its target or its references, as `threads.ts` numbers them, or `NO_THREAD`. */
  thread = 0;
  /** State that its method keeps until the call ends. */
  attachment: Attachment | undefined = undefined;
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
  /** An earlier run may have executed, so its outcome is never `'not-executed'`. */
  mayHaveRun = false;
  signal: AbortSignal | undefined = undefined;
  /** The one that it was made in. Set only if its method has codecs of the user's, or references. */
  asyncContext: AsyncContext | undefined = undefined;

  /** @param reject Also gets the failure behind an `RpcError`, whose outcome is that of the last run alone. */
  constructor(
    readonly method: CalledMethod,
    public timeoutMs: number,
    readonly resolve: (value: unknown) => void,
    readonly reject: (error: unknown, failure?: Failure) => void,
  ) {}

  /** When it was made, or `Infinity` until the end of that turn. */
  get madeAt(): number {
    return this.turn.time;
  }

  get deadline(): number {
    return this.turn.time + this.timeoutMs;
  }
}
