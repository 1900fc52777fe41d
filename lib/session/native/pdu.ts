/** The PDUs of the native dialect. `docs/internals/protocol.md` specifies them. */
import { nativeFormat } from './format.js';
import { EMPTY_REGION, type Region } from '../../codec/region.js';
import type { Dialect } from '../dialect.js';
import { ProtocolError } from '../framing.js';
import { type ByteSink, Outbox } from '../outbox.js';

export const enum Version {
  OLDEST = 1,
  /** From this one on, a caller gives its calls their ids. */
  CALL_IDS = 2,
  NEWEST = CALL_IDS,
}

/** "shrp" */
export const MAGIC = 0x70726873;

// These are `const enum`s because V8 loads and checks an imported constant at each use.
export const enum Kind {
  HELLO = 1,
  WELCOME,
  GOODBYE,
  DECLARE,
  CALL,
  REPLY,
  ACK,
  CANCEL,
  PING,
  PONG,
  NUMBER,
  SETTLED,
  WAKE,
}

/** The 32-bit words of a header. Apart from the length, they are little-endian, as in FlatBuffers. */
export const enum Word {
  LENGTH,
  /** A byte for the kind, a byte of flags, and 16 bits that each kind has a use for. */
  TAG,
  /** Each kind has its own use for these two. */
  FIRST,
  SECOND,
  /** Of a CALL or a REPLY. */
  XID = FIRST,
  REPLY_EXTRAS = SECOND,
  // The rest are a CALL's.
  WATERMARK = SECOND,
  TIMEOUT = 4,
  HASH,
  THREAD,
  EXTRAS,
}

export const enum Size {
  HEADER = 16,
  CALL_HEADER = 32,
}

/** In place of a CALL's method number: its extras say what it is for. */
export const UNDECLARED = 0xffff;

/** On an ACK: the list goes on in the next one. */
export const MORE = 1;
/** On a CANCEL: the deadline passed. */
export const EXPIRED = 1;
/** On a PING and its PONG: the sender is out of credit, and asks how much is queued. */
export const PROBE = 1;
/** On a GOODBYE: the first word is the last xid that the sender took. */
export const EXACT = 1;

/** No side may set a lower limit, so that every PDU without a user's data in it fits. */
export const MIN_FRAME_BYTES = 4096;
export const XIDS_PER_ACK = (MIN_FRAME_BYTES - Size.HEADER) / 4;
/** Room for a large token, and little enough to give to anyone who asks. */
export const MAX_HELLO_BYTES = 16 * 1024;
/** What the declarations of one connection may add up to, before the caller must start again from 0. */
export const MAX_DECLARED_BYTES = 1024 * 1024;
/** The most credit that a server gives or uses. It fills a gigabit link with a round trip of 60 ms. */
export const MAX_CREDIT_BYTES = 8 * 1024 * 1024;

export function writeHeader(
  { words }: Region,
  at: number,
  size: number,
  kind: Kind,
  flags: number,
  short: number,
  first: number,
  second: number,
): void {
  const word = at >> 2;
  words[word + Word.LENGTH] = (size << 24) | ((size & 0xff00) << 8) | ((size >> 8) & 0xff00) | (size >>> 24);
  words[word + Word.TAG] = kind | (flags << 8) | (short << 16);
  words[word + Word.FIRST] = first;
  words[word + Word.SECOND] = second;
}

export interface Header {
  kind: Kind;
  flags?: number;
  short?: number;
  first?: number;
  second?: number;
}

/** Appends any PDU but a CALL or a REPLY. */
export function sendPdu(outbox: Outbox, header: Header, body: Region = EMPTY_REGION): void {
  const { kind, flags = 0, short = 0, first = 0, second = 0 } = header;
  const at = outbox.append(Size.HEADER, body, 0, body.bytes.length);
  writeHeader(outbox.slab.region, at, Size.HEADER + body.bytes.length, kind, flags, short, first, second);
}

/** Writes a PDU that belongs to a connection and not to its session: a greeting or a goodbye. */
export function writePdu(sink: ByteSink, header: Header, body: Region): void {
  const outbox = new Outbox();
  sendPdu(outbox, header, body);
  outbox.flush(sink);
}

/** The tag of a PDU, which is checked for what all kinds have in common. */
export function tagOf({ words, view }: Region, start: number, end: number): number {
  if (((end - start) & 7) !== 0) throw misaligned(view, start, end - start);
  return words[(start >> 2) + Word.TAG];
}

function misaligned(view: DataView, start: number, size: number): ProtocolError {
  // A classic client begins with a bind of 28 bytes, whose proc is 1.
  const isBind = size === 28 && view.getUint32(start + 8) === 1;
  return new ProtocolError(
    isBind ? 'it looks like the classic dialect' : `the length of a PDU, ${size}, is no multiple of 8`,
  );
}

export const kindOf = (tag: number): Kind => tag & 0xff;
export const flagsOf = (tag: number): number => (tag >> 8) & 0xff;
/** Of a CALL or a DECLARE. */
export const methodIdOf = (tag: number): number => tag >>> 16;
/** Of a REPLY. It is signed. */
export const statusOf = (tag: number): number => tag >> 16;

export const nativeDialect: Dialect = {
  format: nativeFormat,
  ordersRequests: true,
  acknowledges: true,
  callsBack: true,
  describesErrors: true,
  needsWholeWrites: false,
  replyHeaderBytes: Size.HEADER,
  writeReplyHeader(region, at, xid, { status, start, end, extrasBytes }) {
    writeHeader(region, at, Size.HEADER + end - start, Kind.REPLY, 0, status, xid, extrasBytes);
  },
  replyHasExtras: ({ words }, at) => words[(at >> 2) + Word.REPLY_EXTRAS] > 0,
};
