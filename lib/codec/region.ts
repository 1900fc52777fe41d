import { platform } from './platform.js';

/** Memory, seen as bytes and as numbers. Functions take one with offsets, because a view per call is garbage. */
export class Region {
  readonly view: DataView;

  /** @param disposable Nobody will write to it again, so a decoded value may keep a part of it. */
  constructor(
    readonly bytes: Uint8Array,
    readonly disposable = false,
  ) {
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  }
}

export const EMPTY_REGION = new Region(new Uint8Array(0));

// Up to here a loop beats `set`, and unlike `set` it needs no view on the heap.
const LOOP_COPY_BYTES = 128;

export function copy(source: Region, start: number, end: number, target: Region, at: number): void {
  if (end - start > LOOP_COPY_BYTES) {
    target.bytes.set(source.bytes.subarray(start, end), at);
    return;
  }
  const from = source.view;
  const to = target.view;
  for (; start + 4 <= end; start += 4, at += 4) to.setInt32(at, from.getInt32(start, true), true);
  for (; start < end; start++, at++) to.setUint8(at, from.getUint8(start));
}

/** A plain `Uint8Array` of these bytes that belongs to whoever gets it. */
export function takeBytes(source: Region, start: number, end: number): Uint8Array {
  const { bytes } = source;
  const length = end - start;
  if (source.disposable && length * 2 > bytes.length) {
    return new Uint8Array(bytes.buffer, bytes.byteOffset + start, length);
  }
  const taken = platform.allocate(length);
  taken.set(bytes.subarray(start, end));
  return taken;
}

export function align8(size: number): number {
  return (size + 7) & ~7;
}
