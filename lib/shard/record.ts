/** The records that cross a ring. Each has this header, and then its payload. */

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
  /** From a shard: its modules are loaded. */
  READY,
  /** From a shard: a module failed to load, with this error. */
  LOAD_FAILED,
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

export const enum Size {
  HEADER = 24,
  CALL_HEADER = 48,
}

/** Set in the tag of a CALL by the poll manager, while the record is in the ring. */
export const CANCELLED = 1 << 24;

export const kindOf = (tag: number): Kind => tag & 0xff;

export const ABORT_CODES = ['CANCELLED', 'TIMEOUT', 'SESSION_EXPIRED'] as const;
