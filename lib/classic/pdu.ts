/** The PDUs of the classic dialect. Every number is big-endian. */
import { classicFormat } from './marshal/format.js';
import { Region } from '../codec/region.js';
import type { Dialect } from '../session/dialect.js';
import { Kind, MAGIC } from '../session/native/pdu.js';

/** Byte offsets. A reply has its status where a request has its proc, and padding after that. */
export const enum At {
  XID = 4,
  PROC = 8,
  STATUS = PROC,
  CLIENT_NONCE = 12,
  SERVER_NONCE = 16,
  XID_REP = 20,
  PAYLOAD = 24,
}

export const MAX_PDU_BYTES = 10 * 1024 * 1024;
export const BIND_PROC = 1;
export const BIND_XID = 1;

export function writeHeader(
  { view }: Region,
  at: number,
  size: number,
  xid: number,
  procOrStatus: number,
  clientNonce: number,
  serverNonce: number,
  xidRep: number,
): void {
  view.setInt32(at, size);
  view.setInt32(at + At.XID, xid);
  view.setInt32(at + At.PROC, procOrStatus);
  view.setInt32(at + At.CLIENT_NONCE, clientNonce);
  view.setInt32(at + At.SERVER_NONCE, serverNonce);
  view.setInt32(at + At.XID_REP, xidRep);
}

/** A whole request to bind. Its argument is 0. */
export function bindRequest(clientNonce: number): Uint8Array {
  const request = new Region(new Uint8Array(At.PAYLOAD + 4));
  writeHeader(request, 0, request.bytes.length, BIND_XID, BIND_PROC, clientNonce, 0, 0);
  return request.bytes;
}

/** Random, and never 0, which means "none" for both nonces. */
export function newNonce(randomBytes: (size: number) => Uint8Array): number {
  return randomBytes(4).reduce((nonce, byte) => (nonce << 8) | byte, 0) || newNonce(randomBytes);
}

export const classicDialect: Dialect = {
  format: classicFormat,
  // The threads of a C++ client take their xids and send their requests in different orders.
  ordersRequests: false,
  acknowledges: false,
  callsBack: false,
  describesErrors: false,
  // A C++ peer that finds the end of its input inside a PDU may spin for ever.
  needsWholeWrites: true,
  replyHeaderBytes: At.PAYLOAD,
  writeReplyHeader(region, at, xid, { status, start, end }) {
    writeHeader(region, at, At.PAYLOAD + end - start, xid, status, 0, 0, 0);
  },
  replyHasExtras: () => false,
};

/** Whether the PDU is how a native client begins. */
export function isNativeHello({ view }: Region, start: number): boolean {
  return view.getUint16(start + At.XID) === Kind.HELLO << 8 && view.getInt32(start + At.PROC, true) === MAGIC;
}

/** Whether the PDU is how a native server refuses a bind. */
export function isNativeGoodbye({ view }: Region, start: number): boolean {
  return view.getUint32(start + At.XID) === Kind.GOODBYE << 24;
}
