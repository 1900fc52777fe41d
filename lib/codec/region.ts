import { platform } from './platform.js';

const NO_WORDS = new Int32Array(0);

if (new Uint8Array(Int32Array.of(1).buffer)[0] !== 1)
  throw new Error('shardrpc needs a little-endian processor');

/**
 * A byte array with views that read it as numbers. Functions take a region and offsets into it, because a subarray for
 * each call would keep the garbage collector busy.
 */
export class Region {
  readonly view: DataView;
  /** The bytes as 32-bit words, at half the instructions of `view` per access. Empty if the bytes are not aligned. */
  readonly words: Int32Array;
  private claimed = false;

  /** @param disposable Its producer will not write to it again, so a consumer may `claim` it instead of copying. */
  constructor(
    readonly bytes: Uint8Array,
    readonly disposable = false,
  ) {
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    this.words =
      bytes.byteOffset & 3 ? NO_WORDS : new Int32Array(bytes.buffer, bytes.byteOffset, bytes.length >> 2);
  }

  /** Takes ownership of the memory, to keep or to reuse. Succeeds only for a disposable region, and only once. */
  claim(): boolean {
    return this.disposable && !this.claimed && (this.claimed = true);
  }

  /** Its producer is done with it. If nobody has claimed it, its memory serves another large payload. */
  recycle(): void {
    if (this.claim()) platform.recycle(this.bytes);
  }
}

export const EMPTY_REGION = new Region(new Uint8Array(0));

// Up to this size a loop beats `set`, and unlike `set` it needs no view on the heap.
const MAX_LOOP_COPY_BYTES = 128;

export function copy(source: Region, start: number, end: number, target: Region, at: number): void {
  const from = source.words;
  const to = target.words;
  if (
    end - start > MAX_LOOP_COPY_BYTES ||
    ((start | end | at) & 3) !== 0 ||
    from === NO_WORDS ||
    to === NO_WORDS
  ) {
    return copyBytes(source, start, end, target, at);
  }
  for (let word = start >> 2, last = end >> 2, into = at >> 2; word < last;) to[into++] = from[word++];
}

function copyBytes(source: Region, start: number, end: number, target: Region, at: number): void {
  if (end - start > MAX_LOOP_COPY_BYTES) return target.bytes.set(source.bytes.subarray(start, end), at);
  for (; start + 4 <= end; start += 4, at += 4)
    target.view.setInt32(at, source.view.getInt32(start, true), true);
  for (; start < end; start++, at++) target.bytes[at] = source.bytes[start];
}

/**
 * Returns these bytes as a plain `Uint8Array` that the caller owns. They are copied, unless they are most of a region
 * that can be claimed.
 */
export function takeBytes(source: Region, start: number, end: number): Uint8Array {
  const { bytes } = source;
  const length = end - start;
  if (length * 2 > bytes.length && source.claim()) {
    return new Uint8Array(bytes.buffer, bytes.byteOffset + start, length);
  }
  const taken = platform.allocate(length);
  taken.set(bytes.subarray(start, end));
  return taken;
}

export function align8(size: number): number {
  return (size + 7) & ~7;
}
