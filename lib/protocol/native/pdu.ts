/** The PDUs of the native dialect. `docs/protocol.md` specifies them. */
import { flatFormat } from '../../codec/flat/format.js';
import { EMPTY_REGION, type Region } from '../../codec/region.js';
import type { ReplyWire } from '../callee.js';
import { ProtocolError } from '../framing.js';
import type { Outbox } from '../outbox.js';

export const VERSION = 1;
/** "shrp" */
export const MAGIC = 0x70726873;

export const HELLO = 1;
export const WELCOME = 2;
export const GOODBYE = 3;
export const DECLARE = 4;
export const CALL = 5;
export const REPLY = 6;
export const ACK = 7;
export const CANCEL = 8;
export const PING = 9;
export const PONG = 10;

// Every PDU has these. Apart from the length, numbers are little-endian, as in FlatBuffers.
export const KIND_AT = 4;
export const FLAGS_AT = 5;
export const SHORT_AT = 6;
export const FIRST_AT = 8;
export const SECOND_AT = 12;
export const HEADER_BYTES = 16;

// A CALL has its method in the short, its xid in the first word, its watermark in the second, and then these.
export const TIMEOUT_AT = 16;
export const HASH_AT = 20;
export const OBJECT_AT = 24;
export const CALL_EXTRAS_AT = 28;
export const CALL_HEADER_BYTES = 32;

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
/** What the declarations of one connection may add up to, before the caller must start again from 0. */
export const MAX_DECLARED_BYTES = 1024 * 1024;

export function writeHeader(
  view: DataView,
  at: number,
  size: number,
  kind: number,
  flags: number,
  short: number,
  first: number,
  second: number,
): void {
  view.setUint32(at, size);
  view.setInt32(at + KIND_AT, kind | (flags << 8) | (short << 16), true);
  view.setInt32(at + FIRST_AT, first, true);
  view.setInt32(at + SECOND_AT, second, true);
}

export interface Header {
  kind: number;
  flags?: number;
  short?: number;
  first?: number;
  second?: number;
}

/** Appends any PDU but a CALL or a REPLY. */
export function sendPdu(outbox: Outbox, header: Header, body: Region = EMPTY_REGION): void {
  const { kind, flags = 0, short = 0, first = 0, second = 0 } = header;
  const at = outbox.append(HEADER_BYTES, body, 0, body.bytes.length);
  writeHeader(outbox.slab.region.view, at, HEADER_BYTES + body.bytes.length, kind, flags, short, first, second);
}

/** The kind of a PDU, which is checked for what all kinds have in common. */
export function kindOf(view: DataView, start: number, end: number): number {
  if (((end - start) & 7) !== 0) throw new ProtocolError(`the length of a PDU, ${end - start}, is no multiple of 8`);
  return view.getUint8(start + KIND_AT);
}

/** The size of the extras of a CALL or a REPLY whose body has `bodyBytes`. */
export function extrasOf(view: DataView, at: number, bodyBytes: number): number {
  const extrasBytes = view.getInt32(at, true);
  if (extrasBytes < 0 || extrasBytes > bodyBytes) throw new ProtocolError('the extras of a PDU are larger than it');
  return extrasBytes;
}

export const nativeReplyWire: ReplyWire = {
  format: flatFormat,
  headerBytes: HEADER_BYTES,
  ordered: true,
  writeHeader: (view, at, size, xid, status, extrasBytes) =>
    writeHeader(view, at, size, REPLY, 0, status, xid, extrasBytes),
};
