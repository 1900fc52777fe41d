import type { Literal, ScalarKind } from '../../contract/shape.js';
import { checkBool, checkI64, checkInteger, checkNumber, checkU64, checkVariant, isA } from '../checks.js';
import { expected, malformed, ValueError } from '../value-error.js';
import type { SlotCodec } from './slot.js';

function scalar(size: number, write: SlotCodec['write'], read: SlotCodec['read']): SlotCodec {
  return { size, scalar: true, write, read };
}

// Each function is written out, not made by a factory: V8 keeps type feedback per function literal.
export const SCALAR_CODECS: Record<ScalarKind, SlotCodec> = {
  bool: scalar(
    1,
    (writer, slot, value) => writer.view.setUint8(slot, checkBool(value)),
    (reader, slot) => reader.view.getUint8(slot) !== 0,
  ),
  i8: scalar(
    1,
    (writer, slot, value) => writer.view.setInt8(slot, checkInteger(value, -0x80, 0x7f)),
    (reader, slot) => reader.view.getInt8(slot),
  ),
  u8: scalar(
    1,
    (writer, slot, value) => writer.view.setUint8(slot, checkInteger(value, 0, 0xff)),
    (reader, slot) => reader.view.getUint8(slot),
  ),
  i16: scalar(
    2,
    (writer, slot, value) => writer.view.setInt16(slot, checkInteger(value, -0x8000, 0x7fff), true),
    (reader, slot) => reader.view.getInt16(slot, true),
  ),
  u16: scalar(
    2,
    (writer, slot, value) => writer.view.setUint16(slot, checkInteger(value, 0, 0xffff), true),
    (reader, slot) => reader.view.getUint16(slot, true),
  ),
  i32: scalar(
    4,
    (writer, slot, value) => {
      writer.region.words[slot >> 2] = checkInteger(value, -0x80000000, 0x7fffffff);
    },
    (reader, slot) => reader.view.getInt32(slot, true),
  ),
  u32: scalar(
    4,
    (writer, slot, value) => writer.view.setUint32(slot, checkInteger(value, 0, 0xffffffff), true),
    (reader, slot) => reader.view.getUint32(slot, true),
  ),
  f32: scalar(
    4,
    (writer, slot, value) => {
      const number = checkNumber(value);
      if (Number.isFinite(number) && !Number.isFinite(Math.fround(number))) {
        throw expected('a number in the range of f32', value);
      }
      writer.view.setFloat32(slot, number, true);
    },
    (reader, slot) => reader.view.getFloat32(slot, true),
  ),
  f64: scalar(
    8,
    (writer, slot, value) => writer.view.setFloat64(slot, checkNumber(value), true),
    (reader, slot) => reader.view.getFloat64(slot, true),
  ),
  i64: scalar(
    8,
    (writer, slot, value) => writer.view.setBigInt64(slot, checkI64(value), true),
    (reader, slot) => reader.view.getBigInt64(slot, true),
  ),
  u64: scalar(
    8,
    (writer, slot, value) => writer.view.setBigUint64(slot, checkU64(value), true),
    (reader, slot) => reader.view.getBigUint64(slot, true),
  ),
  date: scalar(
    8,
    (writer, slot, value) => {
      if (!isA(value, Date)) throw expected('a Date', value);
      writer.view.setFloat64(slot, value.getTime(), true);
    },
    (reader, slot) => {
      const time = reader.view.getFloat64(slot, true);
      const date = new Date(time);
      if (date.getTime() !== time && !Number.isNaN(time)) throw malformed(`no date is ${time} ms from 1970`);
      return date;
    },
  ),
};

/**
 * An enum is the position of its value. That always takes 16 bits, so that appending values never changes the width.
 */
export function enumCodec(values: readonly Literal[]): SlotCodec {
  const indexes = new Map(values.map((value, index) => [value, index]));
  return scalar(
    2,
    (writer, slot, value) => writer.view.setUint16(slot, checkVariant(indexes, value), true),
    (reader, slot) => {
      const index = reader.view.getUint16(slot, true);
      if (index >= values.length) throw new ValueError(`the receiver's enum has no value number ${index}`);
      return values[index];
    },
  );
}
