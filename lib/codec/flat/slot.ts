/**
 * FlatBuffers, written front to back. An offset always points forwards, so a parent is written first, with
 * a slot for each child: the bytes that hold a scalar, or the offset of anything else. Each child then fills its slot.
 * Reading follows offsets forwards only, and so cannot loop.
 */
import type { PayloadCodec } from '../format.js';
import type { Reader } from '../reader.js';
import { malformed } from '../value-error.js';
import type { Writer } from '../writer.js';

/** Writes and reads one type in a slot: a field of a table, or an item of a vector. */
export interface SlotCodec {
  /** The size of the slot: of the value itself for a scalar, else of the offset to it. */
  readonly size: number;
  /** A scalar that is absent from its table is zero. Any other value that is absent is missing. */
  readonly scalar: boolean;
  readonly write: (writer: Writer, slot: number, value: unknown) => void;
  /** The slot is known to lie inside the payload. */
  readonly read: (reader: Reader, slot: number) => unknown;
}

export function offsetCodec(write: SlotCodec['write'], read: SlotCodec['read']): SlotCodec {
  return { size: 4, scalar: false, write, read };
}

/** Follows the offset in `slot`, to a position that is at least four bytes before the payload's end. */
export function followOffset(reader: Reader, slot: number): number {
  const offset = reader.view.getInt32(slot, true);
  if (offset < 4 || offset > reader.end - slot - 4) throw malformed('an offset points outside it');
  return slot + offset;
}

/** Starts a vector whose items are aligned to `alignment`, and returns the position of its length. */
export function beginVector(writer: Writer, slot: number, length: number, alignment: number): number {
  writer.align(Math.max(alignment, 4), 4);
  const vector = writer.reserve(4);
  const { words } = writer.region;
  words[slot >> 2] = vector - slot;
  words[vector >> 2] = length;
  return vector;
}

/** The checked length of the vector at `vector`. The caller charges its items with `reader.spend`. */
export function vectorLength(reader: Reader, vector: number, itemSize: number): number {
  const length = reader.view.getInt32(vector, true);
  if (length < 0 || length * itemSize > reader.end - vector - 4)
    throw malformed('a length runs past its end');
  return length;
}

/**
 * The codec of a whole FlatBuffer: the offset of its root table first, and zeros at the end up to a multiple of 8
 * bytes.
 */
export function flatBufferCodec({ write, read }: SlotCodec): PayloadCodec {
  return {
    encode(writer, value) {
      write(writer, writer.reserve(4), value);
      writer.align(8);
    },
    decode(reader) {
      if (reader.end - reader.start < 8) throw malformed('it is too short for a table');
      return read(reader, reader.start);
    },
  };
}
