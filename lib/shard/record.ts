/** The records that cross a ring. Each has this header, and then its payload. */

/** To a shard: run this call. */
export const CALL = 1;
/** To a shard: abort the signal of the call with this ticket. */
export const ABORT = 2;
/** To a shard: this client session has ended. */
export const SESSION_END = 3;
/** To a shard: finish the task. */
export const STOP = 4;
/** From a shard: the reply to the call with this ticket. */
export const REPLY = 5;
/** From a shard: its modules are loaded. */
export const READY = 6;
/** From a shard: a module failed to load, with this error. */
export const LOAD_FAILED = 7;

// The first eight bytes are the ring's own.
export const KIND_AT = 8;
export const FLAGS_AT = 9;
/** Set by the poll manager while the record is in the ring. */
export const CANCELLED_AT = 10;
export const FORMAT_AT = 11;
export const TICKET_AT = 12;
/** The handler of a CALL, the status of a REPLY, or the index in `ABORT_CODES` of an ABORT. */
export const VALUE_AT = 16;
export const EXTRAS_AT = 20;
export const DEADLINE_AT = 24;
export const HASH_AT = 32;
export const SESSION_AT = 36;
export const XID_AT = 40;
export const LAP_AT = 44;
export const HEADER_BYTES = 48;

export const ABORT_CODES = ['CANCELLED', 'TIMEOUT', 'SESSION_EXPIRED'] as const;
