/** fast-check arbitraries for types, methods and their values. */
import fc from 'fast-check';
import { Builder, ByteBuffer } from 'flatbuffers';
import { method } from '../../lib/contract/service.js';
import { SCALARS, shapeOf } from '../../lib/contract/shape.js';
import { t } from '../../lib/contract/types.js';
import { Monster } from '../fixtures/flatc/monster.js';

/** The class behind each random `t.custom`. */
export class Wrapped {
  constructor(inner) {
    this.inner = inner;
  }
}

export const wrapped = (type) =>
  t.custom(type, { encode: (value) => value.inner, decode: (inner) => new Wrapped(inner) });

/** Returns the offset of the table. */
export function buildMonster(builder, { name, health = 100, gold = 0n, path = [], rival }) {
  const rivalOffset = rival === undefined ? 0 : buildMonster(builder, rival);
  const nameOffset = builder.createString(name);
  const pathOffset = Monster.createPathVector(builder, path);
  Monster.startMonster(builder);
  Monster.addName(builder, nameOffset);
  Monster.addHealth(builder, health);
  Monster.addGold(builder, gold);
  Monster.addPath(builder, pathOffset);
  Monster.addRival(builder, rivalOffset);
  return Monster.endMonster(builder);
}

export function newMonster(fields) {
  const builder = new Builder(64);
  builder.finish(buildMonster(builder, fields));
  return Monster.getRootAsMonster(new ByteBuffer(builder.asUint8Array().slice()));
}

/** Well-formed text, on both sides of the lengths at which the codec changes its way. */
export const anyText = fc.oneof(
  fc.string({ maxLength: 8 }),
  fc.string({ minLength: 28, maxLength: 36 }),
  fc.string({ unit: 'binary', maxLength: 40, size: 'max' }),
  fc.constantFrom('', '\0', '\ufeffmark', '\ufffd', 'é', '\x7f\x80', 'Ā', '日本語', '😀', '\u{10ffff}'),
);

/** Names that break code which pastes them into source, or looks them up on a plain object. */
const ODD_NAMES = [
  ...['', ' ', '0', '7', '-1', 'a.b', 'a b', '"', "'", '\\', '`', '${x}', '*/', '\n', '\u2028', 'ключ', '😀'],
  ...['constructor', 'toString', 'valueOf', 'hasOwnProperty', '__defineGetter__', 'prototype', 'length'],
  ...['then', 'kind', 'type', 'value', 'item0', 'class', '"]; throw 1; //'],
];
export const anyName = fc.oneof(fc.constantFrom(...ODD_NAMES), fc.constantFrom(...'abcdefgh'));

const anyEnum = fc
  .uniqueArray(fc.oneof(anyName, fc.integer(), fc.constantFrom(0.5, true, false)), {
    minLength: 1,
    maxLength: 5,
  })
  .map((values) => t.enum(...values));

export const TYPED_ARRAYS = [
  ...[Int8Array, Uint8ClampedArray, Int16Array, Uint16Array, Int32Array, Uint32Array],
  ...[Float32Array, Float64Array, BigInt64Array, BigUint64Array],
];

/** The ways in which a type can hold itself and still have finite values. */
const LINKS = [
  t.optional,
  t.nullable,
  t.array,
  t.set,
  t.record,
  (self) => t.map(t.u8, self),
  (self) => t.union({ end: t.void, more: self }),
  (self) => wrapped(t.optional(self)),
  (self) => t.array(wrapped(self)),
];

function recursive(item, link, bare) {
  const self = t.lazy(() => type);
  const type = bare ? link(self) : t.struct({ item, next: link(self) });
  return type;
}

function typesUpTo(depth) {
  const leaf = fc.oneof(
    { weight: 6, arbitrary: fc.constantFrom(...SCALARS.map((kind) => t[kind])) },
    {
      weight: 4,
      arbitrary: fc.constantFrom(t.string, t.bytes, t.arrayBuffer, t.json, t.void, t.flatbuffer(Monster)),
    },
    fc.constantFrom(...TYPED_ARRAYS.map((Class) => t.typedArray(Class))),
    anyEnum,
  );
  if (depth === 0) return leaf;
  const inner = typesUpTo(depth - 1);
  const entries = (minLength) =>
    fc
      .uniqueArray(fc.tuple(anyName, inner), { selector: ([name]) => name, minLength, maxLength: 5 })
      .map(Object.fromEntries);
  const wrapper = fc.constantFrom(
    t.array,
    t.nonEmptyArray,
    t.set,
    t.record,
    t.optional,
    t.nullable,
    wrapped,
    (type) => t.lazy(() => type),
  );
  return fc.oneof(
    { weight: 4, arbitrary: leaf },
    { weight: 7, arbitrary: fc.tuple(wrapper, inner).map(([wrap, item]) => wrap(item)) },
    { weight: 2, arbitrary: entries(0).map(t.struct) },
    entries(1).map(t.union),
    fc.array(inner, { maxLength: 4 }).map((items) => t.tuple(...items)),
    fc.tuple(inner, inner).map(([key, value]) => t.map(key, value)),
    fc.tuple(inner, fc.constantFrom(...LINKS), fc.boolean()).map((parts) => recursive(...parts)),
  );
}

export const anyType = typesUpTo(3);

export const anyMethod = fc
  .tuple(fc.array(anyType, { maxLength: 4 }), anyType)
  .map(([args, result]) => method(args, result));

const integers = (min, max) => fc.oneof(fc.integer({ min, max }), fc.constantFrom(0, min, max));
const bigints = (min, max) => fc.oneof(fc.bigInt({ min, max }), fc.constantFrom(0n, min, max));
const SPECIAL_FLOATS = fc.constantFrom(0, -0, NaN, Infinity, -Infinity);

const LEAF_VALUES = {
  bool: fc.boolean(),
  i8: integers(-128, 127),
  u8: integers(0, 255),
  i16: integers(-32_768, 32_767),
  u16: integers(0, 65_535),
  i32: integers(-(2 ** 31), 2 ** 31 - 1),
  u32: integers(0, 2 ** 32 - 1),
  f32: fc.oneof(fc.float(), SPECIAL_FLOATS),
  f64: fc.oneof(fc.double(), SPECIAL_FLOATS),
  i64: bigints(-(2n ** 63n), 2n ** 63n - 1n),
  u64: bigints(0n, 2n ** 64n - 1n),
  // `deepEqual` takes no two invalid dates for equal.
  date: fc.date({ noInvalidDate: true }),
  string: anyText,
  bytes: fc.uint8Array({ maxLength: 20 }),
  json: fc.jsonValue({ maxDepth: 2, stringUnit: 'binary' }).map((value) => JSON.parse(JSON.stringify(value))),
  void: fc.constant(undefined),
  flatbuffer: fc.record({ name: fc.string(), gold: fc.bigInt(0n, 2n ** 62n) }).map(newMonster),
};

/**
 * Values of any type, in the form in which they arrive. A `t.flatbuffer` must be of `Monster`, and the first
 * variant of a recursive union must end the recursion.
 */
export function valuesOf(type, depth = 6) {
  const shape = shapeOf(type);
  const part = (item) => valuesOf(item, depth - 1);
  const listOf = (items) => (depth <= 0 ? fc.constant([]) : fc.array(items(), { maxLength: 3 }));
  switch (shape.kind) {
    case 'enum':
      return fc.constantFrom(...shape.values);
    case 'optional':
    case 'nullable': {
      const nil = shape.kind === 'nullable' ? null : undefined;
      return depth <= 0 ? fc.constant(nil) : fc.option(part(shape.item), { nil, freq: 3 });
    }
    case 'array':
      if (shape.nonEmpty) return fc.array(part(shape.item), { minLength: 1, maxLength: depth <= 0 ? 1 : 3 });
      return listOf(() => part(shape.item));
    case 'set':
      return listOf(() => part(shape.item)).map((items) => new Set(items));
    case 'map':
      return listOf(() => fc.tuple(...shape.items.map(part))).map((entries) => new Map(entries));
    case 'record': {
      const keys = fc.oneof(anyName, anyText, fc.constant('__proto__'));
      return listOf(() => fc.tuple(keys, part(shape.item))).map(Object.fromEntries);
    }
    case 'tuple':
      return fc.tuple(...shape.items.map(part));
    case 'struct':
      return fc.tuple(...shape.items.map(part)).map((items) => structOf(shape, items));
    case 'union': {
      const variants = depth <= 0 ? shape.items.slice(0, 1) : shape.items;
      return fc.oneof(
        ...variants.map((item, at) => part(item).map((value) => ({ type: shape.names[at], value }))),
      );
    }
    case 'custom':
      return valuesOf(shape.item, depth).map((value) => shape.conversion.decode(value));
    default:
      return LEAF_VALUES[shape.kind];
  }
}

/** An optional field without a value is no property at all. */
export function structOf(shape, items) {
  const entries = shape.names.map((name, at) => [name, items[at]]);
  return Object.fromEntries(
    entries.filter(([, item], at) => item !== undefined || shapeOf(shape.items[at]).kind !== 'optional'),
  );
}

/** A random method, with arguments and a result that fit it. */
export const anyCall = anyMethod.chain((declared) =>
  fc
    .tuple(fc.tuple(...declared.args.map((type) => valuesOf(type))), valuesOf(declared.result))
    .map(([args, result]) => ({ method: declared, args, result })),
);
