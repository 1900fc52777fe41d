import { isTypedArray } from '../../contract/binary.js';
import type { TypedArrayClass } from '../../contract/shape.js';
import { checkArray, checkBytes, type Collection } from '../checks.js';
import { platform } from '../platform.js';
import { STRUCTURE_UNITS } from '../reader.js';
import { takeBytes } from '../region.js';
import { expected, malformed, within } from '../value-error.js';
import { beginVector, followOffset, offsetCodec, type SlotCodec, vectorLength } from './slot.js';

export const stringCodec = offsetCodec(
  (writer, slot, value) => {
    const vector = beginVector(writer, slot, 0, 1);
    const size = writer.appendText(value);
    const terminator = writer.reserve(1);
    writer.view.setInt32(vector, size, true);
    writer.view.setUint8(terminator, 0);
  },
  (reader, slot) => {
    const vector = followOffset(reader, slot);
    const length = vectorLength(reader, vector, 1);
    reader.spend(length);
    const end = vector + 4 + length;
    if (end === reader.end || reader.view.getUint8(end) !== 0) throw malformed('a string has no terminator');
    return reader.text(vector + 4, end);
  },
);

/**
 * The bytes are aligned to 8, which a nested FlatBuffer needs, and which lets the receiver lay any typed array over it.
 */
export const bytesCodec = offsetCodec(
  (writer, slot, value) => {
    const bytes = checkBytes(value);
    beginVector(writer, slot, bytes.length, 8);
    writer.appendBytes(bytes);
  },
  (reader, slot) => {
    const vector = followOffset(reader, slot);
    const length = vectorLength(reader, vector, 1);
    reader.spend(length + 4 * STRUCTURE_UNITS);
    return takeBytes(reader.region, vector + 4, vector + 4 + length);
  },
);

/** The same vector as `arrayCodec` makes of its numbers: both FlatBuffers and the processor are little-endian. */
export function typedArrayCodec(Class: TypedArrayClass): SlotCodec {
  const size = Class.BYTES_PER_ELEMENT;
  return offsetCodec(
    (writer, slot, value) => {
      if (!isTypedArray(value, Class)) throw expected(`an instance of ${Class.name}`, value);
      const bytes = new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
      beginVector(writer, slot, bytes.length / size, size);
      writer.appendBytes(bytes);
    },
    (reader, slot) => {
      const vector = followOffset(reader, slot);
      const byteLength = vectorLength(reader, vector, size) * size;
      reader.spend(byteLength + 4 * STRUCTURE_UNITS);
      const bytes = platform.allocate(byteLength);
      bytes.set(reader.region.bytes.subarray(vector + 4, vector + 4 + byteLength));
      return new Class(bytes.buffer as never);
    },
  );
}

export function arrayCodec({ size, write, read }: SlotCodec): SlotCodec {
  return offsetCodec(
    (writer, slot, value) => {
      const items = checkArray(value);
      const { length } = items;
      beginVector(writer, slot, length, size);
      const first = writer.reserve(length * size);
      let index = 0;
      try {
        for (; index < length; index++) write(writer, first + index * size, items[index]);
      } catch (error) {
        throw within(error, `[${index}]`);
      }
    },
    (reader, slot) => {
      const vector = followOffset(reader, slot);
      const length = vectorLength(reader, vector, size);
      reader.spend(length * size * STRUCTURE_UNITS);
      const items: unknown[] = [];
      try {
        while (items.length < length) items.push(read(reader, vector + 4 + items.length * size));
      } catch (error) {
        throw within(error, `[${items.length}]`);
      }
      return items;
    },
  );
}

export function collectionCodec(collection: Collection, item: SlotCodec): SlotCodec {
  const { write, read } = arrayCodec(item);
  return offsetCodec(
    (writer, slot, value) => write(writer, slot, collection.toList(value)),
    (reader, slot) => collection.fromList(read(reader, slot) as unknown[]),
  );
}
