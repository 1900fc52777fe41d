/** Maps each type of `t` to its FlatBuffers form, as `docs/internals/protocol.md` specifies it. */
import { type AnyType, canBeAbsent, type Conversion, type Shape, shapeOf } from '../../contract/shape.js';
import { t } from '../../contract/types.js';
import { checkNonEmpty, COLLECTIONS } from '../checks.js';
import { variantsOf } from '../one-of/matchers.js';
import { stepTo } from '../value-error.js';
import { jsonCodec } from './json.js';
import { nestedCodec } from './nested.js';
import { referenceCodec } from './references.js';
import { enumCodec, SCALAR_CODECS } from './scalars.js';
import { offsetCodec, type SlotCodec } from './slot.js';
import { tableCodec } from './specialise.js';
import { type Field, retiredCodec, type Table, voidCodec } from './table.js';
import { oneOfCodec, unionCodec } from './union.js';
import { arrayCodec, bytesCodec, collectionCodec, stringCodec, typedArrayCodec } from './vectors.js';

const codecs = new WeakMap<Shape, SlotCodec>();
const VECTOR_KINDS = ['array', 'set', 'map', 'record', 'bytes', 'flatbuffer'];

/** The codec of a type in a slot that is always present. */
export function codecOf(type: AnyType): SlotCodec {
  const shape = shapeOf(type);
  const known = codecs.get(shape);
  if (known !== undefined) return known;
  // A recursive type gets this placeholder for itself while it is compiled. Such a type is always behind an offset.
  const placeholder = offsetCodec(
    (writer, slot, value) => codec.write(writer, slot, value),
    (reader, slot) => codec.read(reader, slot),
  );
  codecs.set(shape, placeholder);
  const codec = compile(shape);
  codecs.set(shape, codec);
  return codec;
}

/**
 * A box is a table with one field. It wraps a value that FlatBuffers does not allow where it stands, such as an absent
 * item of a vector, or a vector in a vector.
 */
export function boxTable(type: AnyType, step: string): Table {
  return { form: 'box', names: [], fields: [fieldOf(type, step)] };
}

export function tupleTable(types: readonly AnyType[], stepAt: (index: number) => string): Table {
  return { form: 'array', names: [], fields: types.map((type, at) => fieldOf(type, stepAt(at))) };
}

function boxCodec(type: AnyType): SlotCodec {
  return tableCodec(boxTable(type, ''));
}

function fieldOf(type: AnyType, step: string): Field {
  const shape = shapeOf(type);
  if (!canBeAbsent(shape)) return { codec: codecOf(type), omissible: false, empty: undefined, step };
  const codec = 'item' in shape ? codecOf(shape.item) : shape.kind === 'retired' ? retiredCodec : voidCodec;
  return { codec, omissible: true, empty: shape.kind === 'nullable' ? null : undefined, step };
}

function wireKindOf(type: AnyType): Shape['kind'] {
  const shape = shapeOf(type);
  if (shape.kind !== 'custom') return shape.kind;
  return canBeAbsent(shapeOf(shape.item)) ? 'tuple' : wireKindOf(shape.item);
}

function itemCodec(type: AnyType): SlotCodec {
  return VECTOR_KINDS.includes(wireKindOf(type)) ? boxCodec(type) : codecOf(type);
}

function variantCodec(type: AnyType): SlotCodec {
  return ['struct', 'tuple', 'union'].includes(wireKindOf(type)) ? codecOf(type) : boxCodec(type);
}

function entryCodec(types: readonly AnyType[]): SlotCodec {
  return tableCodec(tupleTable(types, (at) => (at === 0 ? '.key' : '.value')));
}

function convertedCodec({ size, scalar, write, read }: SlotCodec, conversion: Conversion): SlotCodec {
  return {
    size,
    scalar,
    write: (writer, slot, value) => write(writer, slot, conversion.encode(value)),
    read: (reader, slot) => conversion.decode(read(reader, slot)),
  };
}

function compile(shape: Shape): SlotCodec {
  switch (shape.kind) {
    case 'string':
      return stringCodec;
    case 'bytes':
      return bytesCodec;
    case 'json':
      return jsonCodec;
    case 'void':
    case 'retired':
    case 'optional':
    case 'nullable':
      return boxCodec(shape);
    case 'array': {
      const codec = arrayCodec(itemCodec(shape.item));
      return shape.nonEmpty ? convertedCodec(codec, { encode: checkNonEmpty, decode: checkNonEmpty }) : codec;
    }
    case 'set':
      return collectionCodec(COLLECTIONS.set, itemCodec(shape.item));
    case 'map':
      return collectionCodec(COLLECTIONS.map, entryCodec(shape.items));
    case 'record':
      return collectionCodec(COLLECTIONS.record, entryCodec([t.string, shape.item]));
    case 'tuple':
      return tableCodec(tupleTable(shape.items, (at) => `[${at}]`));
    case 'struct': {
      const fields = shape.items.map((type, at) => fieldOf(type, stepTo(shape.names[at])));
      return tableCodec({ form: 'object', names: shape.names, fields });
    }
    case 'union': {
      const variants = shape.items.map(variantCodec);
      return shape.byValue
        ? oneOfCodec(variantsOf(shape), variants)
        : unionCodec(shape.names, variants, shape.bare);
    }
    case 'enum':
      return enumCodec(shape.values);
    case 'flatbuffer':
      return nestedCodec(shape.Class);
    case 'ref':
    case 'callback':
    case 'stream':
      return referenceCodec(shape);
    case 'custom':
      return shape.TypedArray === undefined
        ? convertedCodec(codecOf(shape.item), shape.conversion)
        : typedArrayCodec(shape.TypedArray);
    default:
      return SCALAR_CODECS[shape.kind];
  }
}
