/** The PDUs of the classic dialect. Every number is big-endian. */
import { classicFormat } from './marshal/format.js';
import type { Region } from '../codec/region.js';
import type { ReplyWire } from '../session/callee.js';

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

/** Random, and never 0, which means "none" for both nonces. */
export function newNonce(randomBytes: (size: number) => Uint8Array): number {
  return randomBytes(4).reduce((nonce, byte) => (nonce << 8) | byte, 0) || newNonce(randomBytes);
}

export const classicReplyWire: ReplyWire = {
  format: classicFormat,
  headerBytes: At.PAYLOAD,
  // The threads of a C++ client take their xids and send their requests in different orders.
  ordered: false,
  writeHeader: (region, at, size, xid, status) => writeHeader(region, at, size, xid, status, 0, 0, 0),
};
