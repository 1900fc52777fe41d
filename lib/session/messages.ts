/**
 * Calls and replies as the parts of the engine hand them to each other. Whoever makes one reuses it for the next, so
 * whoever is given one must copy what it needs, the bytes included, before it returns or runs a user's code. The one
 * exception is a disposable region, which may be claimed.
 */
import type { PayloadFormat } from '../codec/format.js';
import { EMPTY_REGION, type Region } from '../codec/region.js';

/** Where the bytes of a call or a reply are. */
export interface Payload {
  readonly region: Region;
  readonly start: number;
  readonly end: number;
  /** How many of the last bytes are extras, such as metadata, and not the arguments or the result. */
  readonly extrasBytes: number;
}

export class Reply implements Payload {
  /** Zero or more with a result, and negative with an error. */
  status = 0;
  region = EMPTY_REGION;
  start = 0;
  end = 0;
  extrasBytes = 0;

  set(status: number, region: Region, start: number, end: number, extrasBytes: number): this {
    this.status = status;
    this.region = region;
    this.start = start;
    this.end = end;
    this.extrasBytes = extrasBytes;
    return this;
  }

  /** Lets go of the bytes, which may be a buffer of many megabytes. */
  clear(): void {
    this.region = EMPTY_REGION;
  }
}

/** How a frame came by its memory. */
export const enum Intake {
  /** It is small or came in one piece, and nobody has been asked. */
  PLAIN,
  /** Its whole length was reserved when its header came. */
  RESERVED,
  /** There was no room, so only its header is left. */
  DISCARDED,
}

/** What a caller asks for, whichever way it came. */
export class Request implements Payload {
  xid = 0;
  /** Its part of its id. */
  callNumber = 0;
  /** See `Flag`. */
  flags = 0;
  /** Of its shard key. */
  hash = 0;
  /** The thread that owns its target or its references, as `threads.ts` numbers them, or `NO_THREAD`. */
  thread = 0;
  /** 0 if it has no deadline. */
  timeoutMs = 0;
  intake = Intake.PLAIN;
  region = EMPTY_REGION;
  start = 0;
  end = 0;
  extrasBytes = 0;

  constructor(readonly format: PayloadFormat) {}

  /** Lets go of the bytes, which may be a buffer of many megabytes. */
  clear(): void {
    this.region = EMPTY_REGION;
  }
}

/** A request that has been accepted, as the thread that runs it sees it. */
export interface IncomingCall extends Payload {
  /** Stands for the call until it is answered. */
  readonly ticket: number;
  readonly format: PayloadFormat;
  readonly sessionId: number;
  readonly callNumber: number;
  readonly flags: number;
  readonly hash: number;
  /** On that thread's clock. */
  readonly deadline: number;
}

/** Why a handler's signal is aborted. */
export type AbortCode = 'TIMEOUT' | 'CANCELLED' | 'SESSION_EXPIRED';
