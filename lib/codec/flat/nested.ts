import { ByteBuffer } from 'flatbuffers';
import type { FlatcTable } from '../../contract/shape.js';
import { Reader } from '../reader.js';
import { Region } from '../region.js';
import { expected, malformed } from '../value-error.js';
import { offsetCodec, type SlotCodec } from './slot.js';
import { openTable } from './layout.js';
import { bytesCodec } from './vectors.js';

function followsSizePrefix(bytes: Uint8Array, position: number): boolean {
  return position >= 4 && new ByteBuffer(bytes).readInt32(position - 4) === bytes.length - position;
}

/**
 * A table of a flatc-generated class, as a nested FlatBuffer. Only the table's schema says where it ends, so its whole
 * buffer is sent.
 */
export function nestedCodec(Class: new () => FlatcTable): SlotCodec {
  return offsetCodec(
    (writer, slot, value) => {
      if (!(value instanceof Class) || value.bb === null)
        throw expected(`a ${Class.name} with a buffer`, value);
      const whole = value.bb.bytes();
      // A size prefix counts in the alignment of all that follows it, so the copy includes those four bytes.
      const prefixed = followsSizePrefix(whole, value.bb.position());
      const start = value.bb.position() - (prefixed ? 4 : 0);
      const bytes = whole.subarray(start);
      const root = value.bb_pos - start;
      if (root < 4 || root > bytes.length - 4) throw expected(`a ${Class.name} in a finished buffer`, value);
      bytesCodec.write(writer, slot, bytes);
      const copy = writer.end - bytes.length;
      // The value may be an inner table of its buffer, so point the copy's root offset at it.
      writer.view.setInt32(copy, root, true);
      // A file identifier belongs right after the root's offset.
      if (prefixed) writer.region.bytes.set(bytes.subarray(8, 12), copy + 4);
    },
    (reader, slot) => {
      const bytes = bytesCodec.read(reader, slot) as Uint8Array;
      if (bytes.length < 4) throw malformed('a nested FlatBuffer has no root');
      // Disposable, so that the reader does not keep it alive.
      const nested = Reader.borrow(new Region(bytes, true), 0, bytes.length, 1);
      try {
        return new Class().__init(openTable(nested, 0, 0), new ByteBuffer(bytes) as never);
      } finally {
        nested.giveBack();
      }
    },
  );
}
