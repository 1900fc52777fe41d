import { platform } from './platform.js';

const NO_WORDS = new Int32Array(0);

if (new Uint8Array(Int32Array.of(1).buffer)[0] !== 1)
  throw new Error('shardrpc needs a little-endian processor');

/** Memory, seen as bytes and as numbers. Functions take one with offsets, because a view per call is garbage. */
export class Region {
  readonly view: DataView;
  /** Half the instructions of `view` per access. Empty if the bytes are not aligned. */
  readonly words: Int32Array;
  private claimed = false;

  /** @param disposable Nobody will write to it again, so it can be claimed. */
  constructor(
    readonly bytes: Uint8Array,
    readonly disposable = false,
  ) {
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    this.words =
      bytes.byteOffset & 3 ? NO_WORDS : new Int32Array(bytes.buffer, bytes.byteOffset, bytes.length >> 2);
  }

  /** True if the memory is now the caller's, to keep or to reuse. Only the first to ask for a disposable one gets it. */
  claim(): boolean {
    return this.disposable && !this.claimed && (this.claimed = true);
  }
}

export const EMPTY_REGION = new Region(new Uint8Array(0));

// Up to here a loop beats `set`, and unlike `set` it needs no view on the heap.
const LOOP_COPY_BYTES = 128;

export function copy(source: Region, start: number, end: number, target: Region, at: number): void {
  const from = source.words;
  const to = target.words;
  if (
    end - start > LOOP_COPY_BYTES ||
    ((start | end | at) & 3) !== 0 ||
    from === NO_WORDS ||
    to === NO_WORDS
  ) {
    return copyBytes(source, start, end, target, at);
  }
  for (let word = start >> 2, last = end >> 2, into = at >> 2; word < last;) to[into++] = from[word++];
}

function copyBytes(source: Region, start: number, end: number, target: Region, at: number): void {
  if (end - start > LOOP_COPY_BYTES) return target.bytes.set(source.bytes.subarray(start, end), at);
  for (; start + 4 <= end; start += 4, at += 4)
    target.view.setInt32(at, source.view.getInt32(start, true), true);
  for (; start < end; start++, at++) target.bytes[at] = source.bytes[start];
}

/** A plain `Uint8Array` of these bytes that belongs to whoever gets it. */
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
