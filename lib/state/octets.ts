/** Stored values, as they pass between threads and lie in the cache. */
import { Buffer } from 'node:buffer';
import { decodePayload, type PayloadCodec } from '../codec/format.js';
import { Region } from '../codec/region.js';
import { PAYLOAD_START, Writer } from '../codec/writer.js';

/**
 * Bytes, as a string with one character for each. A short string takes a fifth of the memory of a typed array, crosses
 * to another thread several times as fast, and cannot be changed by whoever gets it.
 */
export type Octets = string;

// Whoever stores a value has a limit of their own, with a better name than the writer's. The depth is the highest that
// a server may allow, so that lowering its limit leaves what was stored readable.
const LIMITS = { maxFrameBytes: 2 ** 28 + 4096, maxDepth: 1000 };

const scratch = new Region(Buffer.allocUnsafeSlow(64 * 1024));
const views = new WeakMap<Region, Buffer>();

export const toBytes = (octets: Octets): Buffer => Buffer.from(octets, 'latin1');

export function toOctets(bytes: Uint8Array | ArrayBuffer): Octets {
  return (ArrayBuffer.isView(bytes) ? bufferOf(bytes) : Buffer.from(bytes)).toString('latin1');
}

function bufferOf({ buffer, byteOffset, length }: Uint8Array): Buffer {
  return Buffer.from(buffer, byteOffset, length);
}

/** Throws `ValueError`. */
export function encodeOctets(codec: Pick<PayloadCodec, 'encode'>, value: unknown, limits = LIMITS): Octets {
  const writer = Writer.borrow(limits);
  try {
    codec.encode(writer, value);
    const { region } = writer;
    let view = views.get(region);
    if (view === undefined) views.set(region, (view = bufferOf(region.bytes)));
    return view.toString('latin1', PAYLOAD_START, writer.end);
  } finally {
    writer.giveBack();
  }
}

/** Throws `ValueError`. */
export function decodeOctets(codec: Pick<PayloadCodec, 'decode'>, octets: Octets): unknown {
  const region =
    octets.length <= scratch.bytes.length ? scratch : new Region(Buffer.allocUnsafeSlow(octets.length));
  (region.bytes as Buffer).write(octets, 'latin1');
  return decodePayload(codec, region, 0, octets.length, LIMITS.maxDepth);
}
