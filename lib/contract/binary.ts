/** Typed arrays and `ArrayBuffer`, as custom types over the vectors that they cross the wire as. */
import type { ScalarKind, Shape, TypedArrayClass } from './shape.js';

const ITEM_KINDS = new Map<string, ScalarKind>([
  ['Int8Array', 'i8'],
  ['Uint8ClampedArray', 'u8'],
  ['Int16Array', 'i16'],
  ['Uint16Array', 'u16'],
  ['Int32Array', 'i32'],
  ['Uint32Array', 'u32'],
  ['Float32Array', 'f32'],
  ['Float64Array', 'f64'],
  ['BigInt64Array', 'i64'],
  ['BigUint64Array', 'u64'],
]);

const tagOf = (value: unknown): unknown => (value as ArrayBuffer | undefined)?.[Symbol.toStringTag];
const isArrayBuffer = (value: unknown): boolean => tagOf(value) === 'ArrayBuffer';

/** Also true of an array from another realm. */
export function isTypedArray(value: unknown, Class: TypedArrayClass): value is ArrayBufferView {
  return ArrayBuffer.isView(value) && tagOf(value) === Class.name;
}

export function typedArrayOf(Class: TypedArrayClass): Shape {
  if (Class?.name === 'Uint8Array') return { kind: 'bytes' };
  const kind = ITEM_KINDS.get(Class?.name);
  if (kind === undefined)
    throw new TypeError(`t.typedArray() takes one of Uint8Array, ${[...ITEM_KINDS.keys()].join(', ')}`);
  const item: Shape = { kind: 'array', item: { kind } };
  const conversion = {
    is: (value: unknown) => isTypedArray(value, Class),
    encode(value: Iterable<unknown>) {
      if (!isTypedArray(value, Class)) throw new TypeError(`expected an instance of ${Class.name}`);
      return [...value];
    },
    decode: (items: never) => new Class(items),
  };
  return { kind: 'custom', item, conversion, TypedArray: Class };
}

export const ARRAY_BUFFER: Shape = {
  kind: 'custom',
  item: { kind: 'bytes' },
  conversion: {
    is: isArrayBuffer,
    encode(value: ArrayBuffer) {
      if (!isArrayBuffer(value)) throw new TypeError('expected an ArrayBuffer');
      return new Uint8Array(value);
    },
    // Bytes arrive as a copy with a buffer of its own, or else as a view of their frame.
    decode: (bytes: Uint8Array) =>
      (bytes.length === bytes.buffer.byteLength ? bytes : new Uint8Array(bytes)).buffer,
  },
};
