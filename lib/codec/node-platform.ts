import { Buffer, isUtf8 } from 'node:buffer';
import { getHeapStatistics } from 'node:v8';
import { BufferPool } from './buffer-pool.js';
import { type Platform, portablePlatform } from './platform.js';

/**
 * What a Buffer's `write` and `toString` call once they have checked their arguments. These methods work on any
 * Uint8Array, so a string needs no view of its own. Node does not document them, so they may be missing.
 */
interface Utf8Methods {
  readonly utf8Write?: (this: Uint8Array, text: string, at: number, room: number) => number;
  readonly utf8Slice?: (this: Uint8Array, start: number, end: number) => string;
}

// Below this size, a zeroed Uint8Array is cheaper to allocate than an unzeroed Buffer.
const MIN_UNZEROED_BYTES = 4096;
// Below this length, reserving three bytes a character is cheaper than measuring a string's UTF-8.
const MIN_MEASURED_CHARACTERS = 8192;

/** Uses `TextEncoder` or `TextDecoder` in place of a method that is missing. */
export function createNodePlatform({ utf8Write, utf8Slice }: Utf8Methods): Platform {
  const pool = new BufferPool();
  const platform: Platform = {
    ...portablePlatform,
    heapBytes: getHeapStatistics().heap_size_limit,
    allocate: (length) =>
      length < MIN_UNZEROED_BYTES
        ? new Uint8Array(length)
        : new Uint8Array(Buffer.allocUnsafeSlow(length).buffer),
    obtain: (length) => pool.obtain(length),
    recycle: (bytes) => pool.recycle(bytes),
    utf8Bound: (text) => (text.length < MIN_MEASURED_CHARACTERS ? text.length * 3 : Buffer.byteLength(text)),
  };
  if (utf8Write !== undefined) {
    platform.writeUtf8 = (bytes, at, text) => utf8Write.call(bytes, text, at, bytes.length - at);
  }
  if (utf8Slice !== undefined) {
    platform.readUtf8 = (bytes, start, end) => {
      const text = utf8Slice.call(bytes, start, end);
      // `utf8Slice` turns invalid bytes into U+FFFD, but a valid string may contain that character too.
      return text.includes('\ufffd') && !isUtf8(bytes.subarray(start, end)) ? undefined : text;
    };
  }
  return platform;
}

export const nodePlatform = createNodePlatform(Buffer.prototype as Utf8Methods);
