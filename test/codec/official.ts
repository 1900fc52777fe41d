/**
 * The mapping from types to FlatBuffers a second time, on the official Builder and ByteBuffer.
 * It shares no code with lib/codec.
 */
import assert from 'node:assert/strict';
import { Builder, ByteBuffer, Encoding } from 'flatbuffers';
import { shapeOf } from '../../lib/contract/shape.js';
import { t } from '../../lib/contract/types.js';
import { structOf } from './arbitraries.js';

const same = (value) => value;

/** The size, ByteBuffer's name, and the conversions to and from the stored number. */
function scalarOf(shape) {
  const [size, name, store = same, load = same] =
    {
      bool: [1, 'Uint8', Number, Boolean],
      i8: [1, 'Int8'],
      u8: [1, 'Uint8'],
      i16: [2, 'Int16'],
      u16: [2, 'Uint16'],
      i32: [4, 'Int32'],
      u32: [4, 'Uint32'],
      f32: [4, 'Float32'],
      f64: [8, 'Float64'],
      i64: [8, 'Int64'],
      u64: [8, 'Uint64'],
      date: [8, 'Float64', Number, (time) => new Date(time)],
      enum: [2, 'Uint16', (value) => shape.values.indexOf(value), (index) => shape.values[index]],
    }[shape.kind] ?? [];
  return size && { size, read: `read${name}`, add: `add${name.replace('Uint', 'Int')}`, store, load };
}

const isAbsent = ({ kind }) => kind === 'optional' || kind === 'nullable' || kind === 'void';
const emptyOf = ({ kind }) => (kind === 'nullable' ? null : undefined);
const isVector = ({ kind }) => ['array', 'set', 'map', 'record', 'bytes', 'flatbuffer'].includes(kind);
const isTable = ({ kind }) => ['struct', 'tuple', 'union'].includes(kind);

/** A table of one field, which stands for the value of that field. */
const boxed = (type) => t.custom(t.tuple(type), { encode: (value) => [value], decode: ([value]) => value });

/** The shape that goes on the wire for a type that must be present, and the conversions to and from it. */
function lower(type) {
  const shape = shapeOf(type);
  if (isAbsent(shape)) return lower(boxed(shape));
  if (shape.kind === 'json') return { shape: t.string, down: JSON.stringify, up: JSON.parse };
  if (shape.kind !== 'custom') return { shape, down: same, up: same };
  const inner = lower(shape.item);
  return {
    shape: inner.shape,
    down: (value) => inner.down(shape.conversion.encode(value)),
    up: (value) => shape.conversion.decode(inner.up(value)),
  };
}

function itemOf(shape) {
  if (shape.kind === 'map') return t.tuple(...shape.items);
  if (shape.kind === 'record') return t.tuple(t.string, shape.item);
  return isVector(lower(shape.item).shape) ? boxed(shape.item) : shape.item;
}

const variantOf = (type) => (!isAbsent(shapeOf(type)) && isTable(lower(type).shape) ? type : boxed(type));

/** Reads a payload whose root table has fields of these types, and checks the alignment of all that it reads. */
export function officialRead(types, bytes) {
  const buffer = new ByteBuffer(bytes);

  function fields(table, items) {
    assert.equal(table % 4, 0);
    return items.map((type, at) => {
      const shape = shapeOf(type);
      const offset = buffer.__offset(table, 4 + 2 * at);
      if (offset !== 0) return read(isAbsent(shape) ? shape.item : type, table + offset);
      assert(isAbsent(shape), `a ${shape.kind} is missing`);
      return emptyOf(shape);
    });
  }

  function read(type, slot) {
    const { shape, up } = lower(type);
    const scalar = scalarOf(shape);
    assert.equal(slot % (scalar?.size ?? 4), 0);
    return up(scalar ? scalar.load(buffer[scalar.read](slot)) : follow(shape, slot));
  }

  function follow(shape, slot) {
    const target = buffer.__indirect(slot);
    assert.equal(target % 4, 0);
    if (shape.kind === 'tuple') return fields(target, shape.items);
    if (shape.kind === 'struct') return structOf(shape, fields(target, shape.items));
    if (shape.kind === 'union') {
      const index = fields(target, [t.u8])[0] - 1;
      return { type: shape.names[index], value: fields(target, [t.u8, variantOf(shape.items[index])])[1] };
    }
    const [first, length] = [buffer.__vector(slot), buffer.__vector_len(slot)];
    if (shape.kind === 'string') {
      assert.equal(bytes[first + length], 0);
      // The runtime's own decoder drops a leading byte order mark.
      return Buffer.from(buffer.__string(slot, Encoding.UTF8_BYTES)).toString();
    }
    if (shape.kind === 'bytes' || shape.kind === 'flatbuffer') {
      assert.equal(first % 8, 0);
      const content = bytes.slice(first, first + length);
      if (shape.kind === 'bytes') return content;
      const nested = new ByteBuffer(content);
      return new shape.Class().__init(nested.__indirect(0), nested);
    }
    const item = itemOf(shape);
    const size = scalarOf(lower(item).shape)?.size ?? 4;
    const items = Array.from({ length }, (_, at) => read(item, first + at * size));
    if (shape.kind === 'set') return new Set(items);
    if (shape.kind === 'map') return new Map(items);
    return shape.kind === 'record' ? Object.fromEntries(items) : items;
  }

  return fields(buffer.__indirect(0), types);
}

/** Writes as generated code does: back to front, with shared vtables and strings, and without zero scalars. */
export function officialWrite(types, values) {
  const builder = new Builder(16);

  /** Builds what a slot points to. `add` then fills the slot. */
  function prepare(type, original) {
    const { shape, down } = lower(type);
    const scalar = scalarOf(shape);
    if (scalar) {
      const number = scalar.store(down(original));
      return { zero: Object.is(number, 0) || number === 0n, add: () => builder[scalar.add](number) };
    }
    const offset = build(shape, down(original));
    return { zero: false, add: () => builder.addOffset(offset) };
  }

  function table(items, parts) {
    const slots = items.map((type, at) => {
      const shape = shapeOf(type);
      if (isAbsent(shape)) return parts[at] === emptyOf(shape) ? undefined : prepare(shape.item, parts[at]);
      const slot = prepare(type, parts[at]);
      return slot.zero ? undefined : slot;
    });
    builder.startObject(items.length);
    slots.forEach((slot, at) => {
      if (slot === undefined) return;
      slot.add();
      builder.slot(at);
    });
    return builder.endObject();
  }

  function build(shape, value) {
    if (shape.kind === 'string') return builder.createSharedString(value) || builder.createString(value);
    if (shape.kind === 'bytes') return builder.createByteVector(value);
    if (shape.kind === 'flatbuffer') return builder.createByteVector(value.bb.bytes());
    if (shape.kind === 'tuple') return table(shape.items, value);
    if (shape.kind === 'struct') {
      const own = new Map(Object.entries(value));
      return table(
        shape.items,
        shape.names.map((name) => own.get(name)),
      );
    }
    if (shape.kind === 'union') {
      const index = shape.names.indexOf(value.type);
      return table([t.u8, variantOf(shape.items[index])], [index + 1, value.value]);
    }
    const item = itemOf(shape);
    const size = scalarOf(lower(item).shape)?.size ?? 4;
    const slots = (shape.kind === 'record' ? Object.entries(value) : [...value]).map((part) =>
      prepare(item, part),
    );
    builder.startVector(size, slots.length, size);
    for (const slot of slots.reverse()) slot.add();
    return builder.endVector();
  }

  builder.finish(table(types, values));
  return builder.asUint8Array();
}
