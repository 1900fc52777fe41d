import type { StandardSchema } from './standard-schema.js';

declare const valueType: unique symbol;
declare const servedType: unique symbol;

/**
 * A type that can cross the wire. `Value` is what the receiver gets, and `Input` what the sender may pass.
 * `Served` is what a handler gets, which differs for a reference: that may be the handler's own object.
 * Annotate a recursive type with it: `const Tree: Type<Tree> = t.struct({ ... })`.
 */
export interface Type<Value = unknown, Input = Value, Served = Value> {
  readonly kind: string;
  readonly [valueType]?: (input: Input) => Value;
  readonly [servedType]?: () => Served;
}

export type AnyType = Type<unknown, never>;

/** The TypeScript type that the receiver of a `T` gets. */
export type Infer<T> = T extends Type<infer Value, never, unknown> ? Value : never;

/** The TypeScript type that the sender of a `T` may pass. */
export type InputOf<T> = T extends Type<unknown, infer Input> ? Input : never;

export type ServedOf<T> = T extends Type<unknown, never, infer Served> ? Served : never;

export type Values<T extends readonly AnyType[]> = { -readonly [I in keyof T]: Infer<T[I]> };
export type Inputs<T extends readonly AnyType[]> = { -readonly [I in keyof T]: InputOf<T[I]> };
export type ServedValues<T extends readonly AnyType[]> = { -readonly [I in keyof T]: ServedOf<T[I]> };

export const SCALARS = [
  'bool',
  'i8',
  'u8',
  'i16',
  'u16',
  'i32',
  'u32',
  'f32',
  'f64',
  'i64',
  'u64',
  'date',
] as const;
export type ScalarKind = (typeof SCALARS)[number];

export type Literal = string | number | boolean;

/** What `t.json` arrives as. */
export type JsonValue = string | number | boolean | null | JsonValue[] | { [key: string]: JsonValue };

/** Such as `Float32Array`. */
export interface TypedArrayClass<T extends ArrayBufferView = ArrayBufferView> {
  readonly name: string;
  readonly BYTES_PER_ELEMENT: number;
  new (items: never): T;
}

/** What `flatc --ts` generates for a table. The buffer is a `ByteBuffer` of the `flatbuffers` package. */
export interface FlatcTable {
  bb: { bytes(): Uint8Array; position(): number } | null;
  bb_pos: number;
  __init(position: number, buffer: never): unknown;
}

export interface Conversion {
  encode(value: unknown): unknown;
  decode(value: unknown): unknown;
  is?(value: unknown): boolean;
}

/** What a `Type` is at run time: plain data, so that it works across two installed copies of the package. */
export type Shape =
  | { readonly kind: ScalarKind }
  | { readonly kind: 'string' | 'bytes' | 'json' | 'void' | 'retired' }
  | { readonly kind: 'array'; readonly item: AnyType; readonly nonEmpty?: true }
  | { readonly kind: 'set' | 'record' | 'optional' | 'nullable'; readonly item: AnyType }
  | { readonly kind: 'tuple' | 'map'; readonly items: readonly AnyType[] }
  | {
      readonly kind: 'struct' | 'union';
      readonly names: readonly string[];
      readonly items: readonly AnyType[];
      /** Made by `withStatus`. */
      readonly status?: true;
      /** Made by `t.oneOf`: its values have no `{ type, value }` around them. */
      readonly bare?: true;
      /** Made by `t.oneOf` without `choose`: the codec picks the variant from the value. */
      readonly byValue?: true;
    }
  | { readonly kind: 'enum'; readonly values: readonly Literal[] }
  | {
      readonly kind: 'custom';
      readonly item: AnyType;
      readonly conversion: Conversion;
      /** Made by `t.typedArray`. A format may copy the bytes instead of running the conversion. */
      readonly TypedArray?: TypedArrayClass;
    }
  | { readonly kind: 'flatbuffer'; readonly Class: new () => FlatcTable }
  | ReferenceShape;

/** A type whose values stay with their owner, and cross the wire as an id. */
export type ReferenceShape =
  | { readonly kind: 'ref'; readonly contract: () => unknown }
  /** `items` holds the tuple of the arguments, and the result. */
  | { readonly kind: 'callback'; readonly items: readonly AnyType[] }
  | { readonly kind: 'stream'; readonly item: AnyType };

/** What `t.describe` says of a type. Only documents read it. */
export interface Notes {
  /** What documents, and the clients that are generated from them, call the type. */
  readonly name?: string;
  readonly doc?: string;
  /** A JSON Schema of draft 2020-12, whose constraints go into the OpenAPI document. It checks nothing. */
  readonly jsonSchema?: object;
}

export interface LazyShape {
  readonly kind: 'lazy';
  readonly resolve: () => AnyType;
  readonly notes?: Notes;
  /** Set by `t.schema`. */
  readonly schema?: StandardSchema;
}

/**
 * The most fields of a struct, a tuple or an argument list. A FlatBuffers vtable addresses 64 KiB, and no field is
 * wider than 8 bytes.
 */
export const MAX_FIELDS = 8000;

const resolved = new WeakMap<() => AnyType, AnyType>();
const MAX_LAZY_CHAIN = 100;

export function assertType(value: unknown, where: string): asserts value is AnyType {
  if (typeof (value as AnyType | null | undefined)?.kind === 'string') return;
  const hint = value === undefined ? ' If it is defined further down, wrap it in t.lazy(() => ...).' : '';
  throw new TypeError(`${where} must be a type from t, such as t.string, but it is ${typeof value}.${hint}`);
}

/**
 * Whether an object was written with an entry named `__proto__`. In a literal that sets the prototype instead, which is
 * detected by finding `entryProperty`, a property that every entry has, on the prototype.
 */
export function hasProtoEntry(entries: object, entryProperty: string): boolean {
  return Object.hasOwn(entries, '__proto__') || entryProperty in (Object.getPrototypeOf(entries) ?? {});
}

/** Each lazy function runs once, so recursion is a cycle. */
export function targetOf({ resolve }: LazyShape): AnyType {
  let target = resolved.get(resolve);
  if (target === undefined) {
    target = resolve();
    assertType(target, 'What t.lazy() returns');
    resolved.set(resolve, target);
  }
  return target;
}

/** The shape of a type, with `t.lazy` followed. */
export function shapeOf(type: AnyType): Shape {
  let shape = type as Shape | LazyShape;
  for (let hops = 0; shape.kind === 'lazy'; hops++) {
    if (hops === MAX_LAZY_CHAIN) throw new TypeError('t.lazy() leads only to itself');
    shape = targetOf(shape) as Shape | LazyShape;
  }
  return shape;
}

/** Whether a table field of this type may be left out, rather than hold a value. */
export function canBeAbsent(shape: Shape): boolean {
  return ['optional', 'nullable', 'void', 'retired'].includes(shape.kind);
}
