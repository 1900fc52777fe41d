import { Buffer, isUtf8 } from 'node:buffer';
import { getHeapStatistics } from 'node:v8';
import { type Platform, portablePlatform } from './platform.js';
import { Spares } from './spares.js';

/**
 * What a Buffer's `write` and `toString` call once they have checked their arguments. These methods work on any
 * Uint8Array, so a string needs no view of its own. Node does not document them, so they may be missing.
 */
interface Utf8Methods {
  readonly utf8Write?: (this: Uint8Array, text: string, at: number, room: number) => number;
  readonly utf8Slice?: (this: Uint8Array, start: number, end: number) => string;
}

// Below these sizes, zeroing is cheaper than a Buffer, and spare room is cheaper than measuring.
const UNZEROED_BYTES = 4096;
const MEASURED_CHARACTERS = 8192;

/** Uses `TextEncoder` or `TextDecoder` in place of a method that is missing. */
export function createNodePlatform({ utf8Write, utf8Slice }: Utf8Methods): Platform {
  const spares = new Spares();
  const platform: Platform = {
    ...portablePlatform,
    heapBytes: getHeapStatistics().heap_size_limit,
    allocate: (length) =>
      length < UNZEROED_BYTES
        ? new Uint8Array(length)
        : new Uint8Array(Buffer.allocUnsafeSlow(length).buffer),
    obtain: (length) => spares.take(length),
    recycle: (bytes) => spares.keep(bytes),
    utf8Bound: (text) => (text.length < MEASURED_CHARACTERS ? text.length * 3 : Buffer.byteLength(text)),
  };
  if (utf8Write !== undefined) {
    platform.writeUtf8 = (bytes, at, text) => utf8Write.call(bytes, text, at, bytes.length - at);
  }
  if (utf8Slice !== undefined) {
    platform.readUtf8 = (bytes, start, end) => {
      const text = utf8Slice.call(bytes, start, end);
      // Bad bytes become U+FFFD, which the sender may also have meant.
      return text.includes('\ufffd') && !isUtf8(bytes.subarray(start, end)) ? undefined : text;
    };
  }
  return platform;
}

export const nodePlatform = createNodePlatform(Buffer.prototype as Utf8Methods);
