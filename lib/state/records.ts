/**
 * Completion records. Each says that a call has committed, and has its reply. Those of one owner in one batch are laid
 * end to end, and share a row. `docs/internals/stored-format.md` specifies them.
 */
import { Buffer } from 'node:buffer';
import { type Octets, toBytes } from './octets.js';

/** How a call ended, and so what its reply holds. */
export const enum Ending {
  /** Its result, as the native dialect encodes it. */
  RETURNED,
  /** An error, by `encodeUntyped`, of a class that the contract declares or of any other. */
  DECLARED_ERROR,
  OTHER_ERROR,
  /** The text that says why its result or its state could not be encoded, by `encodeUntyped`. */
  BAD_REPLY,
  TOO_LARGE,
}

export interface Reply {
  readonly ending: Ending;
  readonly payload: Octets;
}

export interface CompletionRecord extends Reply {
  readonly callNumber: number;
  /** See `addressText`. */
  readonly address: string;
}

const enum At {
  NUMBER = 0,
  ENDING = 8,
  ADDRESS_BYTES = 9,
  PAYLOAD_BYTES = 13,
  ADDRESS = 17,
}

export function encodeRecords(records: readonly CompletionRecord[]): Octets {
  let most = 0;
  for (const { address, payload } of records) most += At.ADDRESS + 3 * address.length + payload.length;
  const bytes = Buffer.allocUnsafe(most);
  let at = 0;
  for (const { callNumber, ending, address, payload } of records) {
    const addressBytes = bytes.write(address, at + At.ADDRESS);
    bytes.writeDoubleLE(callNumber, at + At.NUMBER);
    bytes[at + At.ENDING] = ending;
    bytes.writeUInt32LE(addressBytes, at + At.ADDRESS_BYTES);
    bytes.writeUInt32LE(payload.length, at + At.PAYLOAD_BYTES);
    at += At.ADDRESS + addressBytes;
    at += bytes.write(payload, at, 'latin1');
  }
  return bytes.toString('latin1', 0, at);
}

export function* decodeRecords(octets: Octets): Iterable<CompletionRecord> {
  const bytes = toBytes(octets);
  for (let at = 0; at < bytes.length;) {
    const start = at + At.ADDRESS + bytes.readUInt32LE(at + At.ADDRESS_BYTES);
    const end = start + bytes.readUInt32LE(at + At.PAYLOAD_BYTES);
    yield {
      callNumber: bytes.readDoubleLE(at + At.NUMBER),
      ending: bytes[at + At.ENDING],
      address: bytes.toString('utf8', at + At.ADDRESS, start),
      payload: octets.slice(start, end),
    };
    at = end;
  }
}
