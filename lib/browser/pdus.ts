import { align8, Region } from '../codec/region.js';
import { ProtocolError } from '../protocol/framing.js';
import { type Kind, Size } from '../protocol/native/pdu.js';

/** A PDU to send: the words that follow its length, and its body. */
export type Pdu = readonly [words: number[], body?: Uint8Array | undefined];

const LENGTH_BYTES = 4;

export const tag = (kind: Kind, flags = 0, short = 0): number => kind | (flags << 8) | (short << 16);

const sizeOf = ([words, body]: Pdu): number => align8(LENGTH_BYTES + words.length * 4) + (body?.length ?? 0);

export function joinPdus(pdus: readonly Pdu[]): Uint8Array<ArrayBuffer> {
  const { bytes, view, words } = new Region(new Uint8Array(pdus.reduce((sum, pdu) => sum + sizeOf(pdu), 0)));
  let at = 0;
  for (const pdu of pdus) {
    const [head, body = []] = pdu;
    view.setUint32(at, sizeOf(pdu));
    words.set(head, at / 4 + 1);
    bytes.set(body, (at += sizeOf(pdu)) - body.length);
  }
  return bytes as Uint8Array<ArrayBuffer>;
}

/**
 * Returns what cuts one connection's messages into PDUs, each in memory of its own. It throws `ProtocolError` on a
 * bad length, before it buffers anything.
 */
export function pduSplitter(maxBytes: number): (bytes: Uint8Array) => Iterable<Region> {
  const length = new Region(new Uint8Array(LENGTH_BYTES));
  let part = length;
  let filled = 0;
  return function* (bytes) {
    for (let at = 0; at < bytes.length;) {
      const piece = bytes.subarray(at, (at += part.bytes.length - filled));
      part.bytes.set(piece, filled);
      if ((filled += piece.length) < part.bytes.length) return;
      if (part === length) {
        const size = length.view.getUint32(0);
        if (size < Size.HEADER || size % 8 || size > maxBytes)
          throw new ProtocolError(
            `a PDU of ${size} bytes is malformed, or larger than the limit maxFrameBytes (${maxBytes})`,
          );
        part = new Region(new Uint8Array(size), true);
      } else {
        yield part;
        part = length;
        filled = 0;
      }
    }
  };
}
