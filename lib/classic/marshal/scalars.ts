import { checkBool, checkBytes, checkI64, checkInteger, checkU64 } from '../../codec/checks.js';
import type { Reader } from '../../codec/reader.js';
import { takeBytes } from '../../codec/region.js';
import { malformed } from '../../codec/value-error.js';
import type { Writer } from '../../codec/writer.js';

/** Writes and reads one type as the yfs library marshals it: big-endian, in sequence, with no padding. */
export interface Marshaller {
  readonly write: (writer: Writer, value: unknown) => void;
  readonly read: (reader: Reader) => unknown;
  /** Moves past a value without building it. */
  readonly skip: (reader: Reader) => void;
}

/** Moves past `size` bytes, and returns where they start. */
export function take(reader: Reader, size: number): number {
  const at = reader.position;
  if (size > reader.end - at) throw malformed('it ends too soon');
  reader.position = at + size;
  return at;
}

export function readCount(reader: Reader): number {
  return reader.view.getUint32(take(reader, 4));
}

export function writeCount(writer: Writer, count: number): void {
  const at = writer.reserve(4);
  writer.view.setUint32(at, count);
}

/** Moves past a string, and returns where its bytes start. */
export function takeString(reader: Reader): number {
  return take(reader, readCount(reader));
}

// Each function is written out, because V8 keeps type feedback per function literal. `reserve` comes first in
// each, because it may replace the view.
export const LEAVES: Readonly<Record<string, Marshaller | undefined>> = {
  bool: {
    write(writer, value) {
      const at = writer.reserve(1);
      writer.view.setUint8(at, checkBool(value));
    },
    read: (reader) => reader.view.getUint8(take(reader, 1)) !== 0,
    skip: (reader) => take(reader, 1),
  },
  i8: {
    write(writer, value) {
      const at = writer.reserve(1);
      writer.view.setInt8(at, checkInteger(value, -0x80, 0x7f));
    },
    read: (reader) => reader.view.getInt8(take(reader, 1)),
    skip: (reader) => take(reader, 1),
  },
  u8: {
    write(writer, value) {
      const at = writer.reserve(1);
      writer.view.setUint8(at, checkInteger(value, 0, 0xff));
    },
    read: (reader) => reader.view.getUint8(take(reader, 1)),
    skip: (reader) => take(reader, 1),
  },
  i16: {
    write(writer, value) {
      const at = writer.reserve(2);
      writer.view.setInt16(at, checkInteger(value, -0x8000, 0x7fff));
    },
    read: (reader) => reader.view.getInt16(take(reader, 2)),
    skip: (reader) => take(reader, 2),
  },
  u16: {
    write(writer, value) {
      const at = writer.reserve(2);
      writer.view.setUint16(at, checkInteger(value, 0, 0xffff));
    },
    read: (reader) => reader.view.getUint16(take(reader, 2)),
    skip: (reader) => take(reader, 2),
  },
  i32: {
    write(writer, value) {
      const at = writer.reserve(4);
      writer.view.setInt32(at, checkInteger(value, -0x80000000, 0x7fffffff));
    },
    read: (reader) => reader.view.getInt32(take(reader, 4)),
    skip: (reader) => take(reader, 4),
  },
  u32: {
    write: (writer, value) => writeCount(writer, checkInteger(value, 0, 0xffffffff)),
    read: readCount,
    skip: readCount,
  },
  i64: {
    write(writer, value) {
      const at = writer.reserve(8);
      writer.view.setBigInt64(at, checkI64(value));
    },
    read: (reader) => reader.view.getBigInt64(take(reader, 8)),
    skip: (reader) => take(reader, 8),
  },
  u64: {
    write(writer, value) {
      const at = writer.reserve(8);
      writer.view.setBigUint64(at, checkU64(value));
    },
    read: (reader) => reader.view.getBigUint64(take(reader, 8)),
    skip: (reader) => take(reader, 8),
  },
  string: {
    write(writer, value) {
      const at = writer.reserve(4);
      const size = writer.appendText(value);
      writer.view.setUint32(at, size);
    },
    read: (reader) => reader.text(takeString(reader), reader.position),
    skip: takeString,
  },
  bytes: {
    write(writer, value) {
      const bytes = checkBytes(value);
      writeCount(writer, bytes.length);
      writer.appendBytes(bytes);
    },
    read: (reader) => takeBytes(reader.region, takeString(reader), reader.position),
    skip: takeString,
  },
};
