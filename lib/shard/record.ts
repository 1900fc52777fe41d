/** The records that cross a ring. Each has this header, and then its payload. */

/** Each goes both ways, because a handler on a shard may call a client back. */
export const enum Kind {
  /** To a shard: run this call. From one: call the client whose session is the value. That payload has a `Prefix`. */
  CALL = 1,
  /** The reply to the call with this ticket. */
  REPLY,
  /** The call with this ticket is no longer wanted. */
  ABORT,
  /** The payload is a `ControlMessage`, as `v8.serialize` writes it. */
  CONTROL,
}

/** The 32-bit words of a header. */
export const enum Word {
  /** Of the whole record. The ring's own. */
  SIZE,
  /** Of the payload, or -1 if it goes through the message port. The channel's own. */
  PAYLOAD_SIZE,
  /** A byte each for the kind, the call's flags, its format, and `Mark`. */
  TAG,
  TICKET,
  /** The handler of a CALL, the status of a REPLY, or the index in `ABORT_CODES` of an ABORT. */
  VALUE,
  EXTRAS,
  // Only a CALL to a shard has the rest.
  /** A float, in two words. */
  DEADLINE,
  HASH = 8,
  SESSION,
  /** A float, in two words. */
  CALL_NUMBER,
}

export const enum Mark {
  /** Set on a CALL by the poll manager, while the record is in the ring. */
  CANCELLED = 1 << 24,
  /** On a REPLY: the call has failed, but carries references, so another REPLY will say what became of them. */
  PROVISIONAL = 2 << 24,
  /** On a CALL: it has `Flag.SUSPECT`, for which the byte of its flags has no room. */
  SUSPECT = 4 << 24,
}

/** What a CALL from a shard has before its arguments, as byte offsets. */
export const enum Prefix {
  TIMEOUT = 0,
  FLAGS = 8,
  THREAD = 12,
  CALL_NUMBER = 16,
  BYTES = 24,
}

export const enum Size {
  HEADER = 24,
  CALL_HEADER = 48,
}

/** In place of a CALL's handler: its extras say what it is for. */
export const UNDECLARED_HANDLER = -1;

export const ABORT_CODES = ['CANCELLED', 'TIMEOUT', 'SESSION_EXPIRED'] as const;

export const kindOf = (tag: number): Kind => tag & 0xff;
