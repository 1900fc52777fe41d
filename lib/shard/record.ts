/** The records that cross a ring. Each has this header, and then its payload. */
import type { Region } from '../codec/region.js';

export const enum Kind {
  /** To a shard: run this call. */
  CALL = 1,
  /** To a shard: abort the signal of the call with this ticket. */
  ABORT,
  /** To a shard: this client session has ended. */
  SESSION_END,
  /** To a shard: finish the task. */
  STOP,
  /** From a shard: the reply to the call with this ticket. */
  REPLY,
  /** From a shard: its modules are loaded. The value is its `threadId`. */
  READY,
  /** From a shard: a module failed to load, with this error. */
  LOAD_FAILED,
  /** From a shard: call the client whose session is the value. The payload starts with a `Prefix`. */
  CALL_BACK,
  /** From a shard: cancel that call. */
  CANCEL_BACK,
  /** To a shard: the reply to that call, or its failure. */
  ANSWER,
  /** To a shard: that call has failed, and lingers for its `ANSWER`. */
  GAVE_UP,
  /** To a shard: the principal of this client session, as `v8.serialize` writes it. */
  PRINCIPAL,
  /** To a shard: a reply to this client session was dropped. The payload is extras with the ids that it gave. */
  TAKE_BACK,
  /** To a shard: a `SlotOrder`, as JSON. */
  SLOT_ORDER,
  /** From a shard: what went wrong with the order that has this ticket, if anything did, or with ticket 0 with a hook. */
  SLOT_REPORT,
}

/** The 32-bit words of a header. */
export const enum Word {
  /** Of the whole record. The ring's own. */
  SIZE,
  /** Of the payload, or -1 if it goes aside. The channel's own. */
  PAYLOAD_SIZE,
  /** A byte each for the kind, the call's flags, its format, and `CANCELLED`. */
  TAG,
  TICKET,
  /** The handler of a CALL, the status of a REPLY, or the index in `ABORT_CODES` of an ABORT. */
  VALUE,
  EXTRAS,
  // Only a CALL has the rest.
  /** A float, in two words. */
  DEADLINE,
  HASH = 8,
  SESSION,
  XID,
  LAP,
}

/** Byte offsets. */
export const enum Prefix {
  TIMEOUT = 0,
  FLAGS = 8,
  THREAD = 12,
  BYTES = 16,
}

/** In place of a CALL's handler: its extras say what it is for. */
export const UNDECLARED_HANDLER = -1;

/** A record from a shard that is no REPLY. The bytes are valid only while it is being handled. */
export interface Report {
  readonly kind: Kind;
  readonly ticket: number;
  readonly value: number;
  readonly extrasBytes: number;
  readonly region: Region;
  readonly start: number;
  readonly end: number;
}

export const enum Size {
  HEADER = 24,
  CALL_HEADER = 48,
}

/** Set in the tag of a CALL by the poll manager, while the record is in the ring. */
export const CANCELLED = 1 << 24;

export const kindOf = (tag: number): Kind => tag & 0xff;

export const ABORT_CODES = ['CANCELLED', 'TIMEOUT', 'SESSION_EXPIRED'] as const;
