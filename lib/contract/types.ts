import { ARRAY_BUFFER, typedArrayOf } from './binary.js';
import { assertJsonSchema } from './json-schema.js';
import type { CallbackType, Ref, RefType, Stream } from './references.js';
import { schemaType } from './schema-type.js';
import { assertKnownKeys, assertService, assertText, type Service } from './service.js';
import {
  type AnyType,
  assertType,
  type FlatcTable,
  hasProtoEntry,
  type Infer,
  type InputOf,
  type Inputs,
  type JsonValue,
  type LazyShape,
  type Literal,
  MAX_FIELDS,
  type Notes,
  type ServedOf,
  type ServedValues,
  type Shape,
  type Type,
  type TypedArrayClass,
  type Values,
} from './shape.js';
import type { StandardJsonSchema, StandardSchema } from './standard-schema.js';

export interface OptionalType<Value, Input, Served = Value> extends Type<
  Value | undefined,
  Input | undefined,
  Served | undefined
> {
  readonly kind: 'optional';
}

/** A result is sent in the form that the schema takes, so only a handler sees its output. */
export type SchemaType<Input, Output> = unknown extends Input
  ? Type<Input, Input, Output>
  : undefined extends Input
    ? Type<Input, Input, Output> & { readonly kind: 'optional' }
    : Type<Input, Input, Output>;

type Fields = Readonly<Record<string, AnyType>>;
type OptionalKeys<F> = { [K in keyof F]: F[K] extends { kind: 'optional' } ? K : never }[keyof F];
type Flatten<T> = { [K in keyof T]: T[K] } & {};
type StructValue<F> = Flatten<
  { [K in Exclude<keyof F, OptionalKeys<F>>]: Infer<F[K]> } & { [K in OptionalKeys<F>]?: Infer<F[K]> }
>;
type StructInput<F> = Flatten<
  { [K in Exclude<keyof F, OptionalKeys<F>>]: InputOf<F[K]> } & { [K in OptionalKeys<F>]?: InputOf<F[K]> }
>;
/** A schema with a default makes a field optional only for the sender. */
type AbsentKeys<F> = {
  [K in OptionalKeys<F>]: undefined extends ServedOf<F[K]> ? K : never;
}[OptionalKeys<F>];
type StructServed<F> = Flatten<
  { [K in Exclude<keyof F, AbsentKeys<F>>]: ServedOf<F[K]> } & { [K in AbsentKeys<F>]?: ServedOf<F[K]> }
>;
type UnionServed<F> = { [K in keyof F]: { type: K; value: ServedOf<F[K]> } }[keyof F];
type UnionValue<F> = { [K in keyof F]: { type: K; value: Infer<F[K]> } }[keyof F];
type UnionInput<F> = {
  [K in keyof F]: undefined extends InputOf<F[K]>
    ? { type: K; value?: InputOf<F[K]> }
    : { type: K; value: InputOf<F[K]> };
}[keyof F];

const MAX_VARIANTS = 255;
const MAX_ENUM_VALUES = 65_536;

function define<T extends AnyType>(shape: Shape | LazyShape): T {
  return Object.freeze(shape) as AnyType as T;
}

function wrap<T extends AnyType>(
  kind: 'array' | 'set' | 'record' | 'optional' | 'nullable' | 'stream',
  item: AnyType,
): T {
  assertType(item, `The argument of t.${kind}()`);
  return define({ kind, item });
}

function positional<T extends AnyType>(kind: 'tuple' | 'map', items: readonly AnyType[]): T {
  if (items.length > MAX_FIELDS) throw new RangeError(`t.${kind}() takes at most ${MAX_FIELDS} items`);
  items.forEach((item, index) => assertType(item, `Argument ${index} of t.${kind}()`));
  return define({ kind, items });
}

function named<T extends AnyType>(kind: 'struct' | 'union', fields: Fields, min: number, max: number): T {
  if (typeof fields !== 'object' || fields === null || Array.isArray(fields)) {
    throw new TypeError(`t.${kind}() takes an object of types, such as { name: t.string }`);
  }
  if (hasProtoEntry(fields, 'kind')) throw new TypeError(`t.${kind}() cannot have an entry named __proto__`);
  const names = Object.keys(fields);
  if (names.length < min || names.length > max) {
    throw new RangeError(`t.${kind}() takes ${min} to ${max} entries, but got ${names.length}`);
  }
  for (const name of names) assertType(fields[name], `${JSON.stringify(name)} in t.${kind}()`);
  return define({ kind, names, items: Object.values(fields) });
}

function isLiteral(value: unknown): value is Literal {
  return typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value);
}

/** An object that stays with its sender, and that the receiver calls through a stub. */
function ref<S extends Service>(service: S | (() => S)): RefType<S>;
/**
 * For a contract that refers to itself, whose type TypeScript cannot infer. Name an interface with its methods:
 * `t.ref<TreeNode>((): Service => Nodes)`.
 */
function ref<Methods extends object>(
  service: () => Service,
): Type<Ref<Methods>, Methods | Ref<Methods>, Methods>;
function ref(service: Service | (() => Service)): AnyType {
  if (typeof service === 'function') return define({ kind: 'ref', contract: service });
  assertService(service, 't.ref(), which for a contract further down takes () => Contract,');
  return define({ kind: 'ref', contract: () => service });
}

/** The types of arguments and results. */
export const t = {
  bool: define<Type<boolean>>({ kind: 'bool' }),
  i8: define<Type<number>>({ kind: 'i8' }),
  u8: define<Type<number>>({ kind: 'u8' }),
  i16: define<Type<number>>({ kind: 'i16' }),
  u16: define<Type<number>>({ kind: 'u16' }),
  i32: define<Type<number>>({ kind: 'i32' }),
  u32: define<Type<number>>({ kind: 'u32' }),
  f32: define<Type<number>>({ kind: 'f32' }),
  f64: define<Type<number>>({ kind: 'f64' }),
  i64: define<Type<bigint>>({ kind: 'i64' }),
  u64: define<Type<bigint>>({ kind: 'u64' }),
  /** Well-formed Unicode. A lone surrogate fails the call. */
  string: define<Type<string>>({ kind: 'string' }),
  /** Takes any `Uint8Array`, a `Buffer` too, and arrives as a plain `Uint8Array`. */
  bytes: define<Type<Uint8Array>>({ kind: 'bytes' }),
  /** An `ArrayBuffer`, which crosses the wire as `t.bytes`. */
  arrayBuffer: define<Type<ArrayBuffer>>(ARRAY_BUFFER),
  date: define<Type<Date>>({ kind: 'date' }),
  /** Any JSON value, `null` too. Anything else in it fails the call. */
  json: define<Type<JsonValue, unknown>>({ kind: 'json' }),
  /** No value. As a result, whatever the handler returns is not sent. */
  void: define<Type<void>>({ kind: 'void' }),
  /**
   * Keeps the position of an optional field that is gone. Nothing is sent for it, and what old peers send is ignored.
   */
  retired: define<OptionalType<never, never>>({ kind: 'retired' }),

  array<V, I, S>(item: Type<V, I, S>): Type<V[], readonly I[], S[]> {
    return wrap('array', item);
  },

  /** An array of at least one item. Both the sender and the receiver check that. */
  nonEmptyArray<V, I, S>(item: Type<V, I, S>): Type<[V, ...V[]], readonly [I, ...I[]], [S, ...S[]]> {
    assertType(item, 'The argument of t.nonEmptyArray()');
    return define({ kind: 'array', item, nonEmpty: true });
  },

  /** Such as `t.typedArray(Float32Array)`, which crosses the wire as `t.array(t.f32)`, in one copy. */
  typedArray<T extends ArrayBufferView, Any extends ArrayBufferView>(
    Class: TypedArrayClass & { readonly prototype: Any; of(): T },
  ): Type<T, Any> {
    return define(typedArrayOf(Class));
  },

  set<V, I, S>(item: Type<V, I, S>): Type<Set<V>, ReadonlySet<I>, Set<S>> {
    return wrap('set', item);
  },

  map<K, KI, KS, V, VI, VS>(
    key: Type<K, KI, KS>,
    value: Type<V, VI, VS>,
  ): Type<Map<K, V>, ReadonlyMap<KI, VI>, Map<KS, VS>> {
    return positional('map', [key, value]);
  },

  /** A plain object with any string keys. */
  record<V, I, S>(
    value: Type<V, I, S>,
  ): Type<Record<string, V>, Readonly<Record<string, I>>, Record<string, S>> {
    return wrap('record', value);
  },

  tuple<T extends readonly AnyType[]>(...items: T): Type<Values<T>, Readonly<Inputs<T>>, ServedValues<T>> {
    return positional('tuple', items);
  },

  /** An object with these fields, numbered by position. Its other properties are not sent. */
  struct<F extends Fields>(fields: F): Type<StructValue<F>, StructInput<F>, StructServed<F>> {
    return named('struct', fields, 0, MAX_FIELDS);
  },

  /** The value or `undefined`. Appending an optional field or argument keeps old peers working. */
  optional<V, I, S>(item: Type<V, I, S>): OptionalType<V, I, S> {
    return wrap('optional', item);
  },

  /** The value or `null`. */
  nullable<V, I, S>(item: Type<V, I, S>): Type<V | null, I | null, S | null> {
    return wrap('nullable', item);
  },

  /** One of these strings, numbers or booleans, sent as its position. */
  enum<const T extends readonly Literal[]>(...values: T): Type<T[number]> {
    if (values.length === 0 || values.length > MAX_ENUM_VALUES || !values.every(isLiteral)) {
      throw new TypeError(
        `t.enum() takes 1 to ${MAX_ENUM_VALUES} strings, finite numbers or booleans, such as t.enum('on', 'off')`,
      );
    }
    if (new Set(values).size !== values.length) throw new TypeError('t.enum() lists a value twice');
    return define({ kind: 'enum', values });
  },

  /** One of these variants, as `{ type, value }`. */
  union<F extends Fields>(variants: F): Type<UnionValue<F>, UnionInput<F>, UnionServed<F>> {
    return named('union', variants, 1, MAX_VARIANTS);
  },

  /**
   * One of these variants, as the value itself. It is sent as the variant that it fits with the least loss, unless
   * `choose` is there to give the name of its variant.
   */
  oneOf<F extends Fields>(
    variants: F,
    choose?: (value: InputOf<F[keyof F]>) => string,
  ): Type<Infer<F[keyof F]>, InputOf<F[keyof F]>, ServedOf<F[keyof F]>> {
    if (choose !== undefined && typeof choose !== 'function')
      throw new TypeError("t.oneOf() takes a function second, which gives the name of a value's variant");
    const union = named<Shape & { kind: 'union' }>('union', variants, 1, MAX_VARIANTS);
    if (choose === undefined) return define({ ...union, bare: true, byValue: true });
    const item = define({ ...union, bare: true });
    const conversion = {
      encode: (value: unknown) => ({ type: choose(value as never), value }),
      decode: (variant: unknown) => (variant as { value: unknown }).value,
    };
    return define({ kind: 'custom', item, conversion });
  },

  /** A type that refers to itself, or to one defined further down. */
  lazy<V, I, S>(resolve: () => Type<V, I, S>): Type<V, I, S> {
    if (typeof resolve !== 'function') throw new TypeError('t.lazy() takes a function that returns a type');
    return define({ kind: 'lazy', resolve });
  },

  /** The same type, with a name or a doc comment for the OpenAPI document. Nothing changes on the wire. */
  describe<T extends AnyType>(type: T, notes: Notes): T {
    assertType(type, 'The first argument of t.describe()');
    assertKnownKeys(notes, ['name', 'doc', 'jsonSchema'], 't.describe()');
    const { name, doc, jsonSchema } = notes;
    if (jsonSchema !== undefined) assertJsonSchema(jsonSchema, 'The jsonSchema in t.describe()');
    assertText(name, 'The name in t.describe()');
    assertText(doc, 'The doc in t.describe()');
    // Codecs and signatures see through a lazy type, in an older copy of this package too.
    return define({ kind: 'lazy', resolve: () => type, notes: { name, doc, jsonSchema } });
  },

  /** A schema of zod or the like. The caller passes its input, which the server checks, and the handler gets its output. */
  schema<Input, Output>(
    schema: StandardSchema<Input, Output> & StandardJsonSchema<Input, Output>,
  ): SchemaType<Input, Output> {
    return schemaType(schema, t) as SchemaType<Input, Output>;
  },

  /** A class of your own, which crosses the wire as `item`. `is` tells a `t.oneOf` whether a value is of it. */
  custom<T, V, I>(
    item: Type<V, I, unknown>,
    conversion: { encode(value: T): NoInfer<I>; decode(value: V): T; is?(value: unknown): boolean },
  ): Type<T> {
    assertType(item, 'The first argument of t.custom()');
    if (typeof conversion?.encode !== 'function' || typeof conversion.decode !== 'function') {
      throw new TypeError('t.custom() takes { encode, decode } as its second argument');
    }
    if (conversion.is !== undefined && typeof conversion.is !== 'function')
      throw new TypeError('The `is` of t.custom() must be a function');
    return define({ kind: 'custom', item, conversion });
  },

  /** A table of a class that `flatc --ts` generated, passed without unpacking it. */
  flatbuffer<T extends FlatcTable>(Class: new () => T): Type<T> {
    if (typeof (Class as { prototype?: FlatcTable })?.prototype?.__init !== 'function') {
      throw new TypeError('t.flatbuffer() takes a table class that flatc generated');
    }
    return define({ kind: 'flatbuffer', Class });
  },

  ref,

  /** A function that stays with its sender, and that the receiver calls like a method. */
  callback<const Args extends readonly AnyType[], Result extends AnyType>(
    args: Args,
    result: Result,
  ): CallbackType<Args, Result> {
    if (!Array.isArray(args)) throw new TypeError('t.callback() takes an array of argument types first');
    assertType(result, 'The result of t.callback() (t.void for none)');
    return define({ kind: 'callback', items: [positional('tuple', args), result] });
  },

  /** Items that the receiver pulls from the sender's iterable, as fast as it uses them. */
  stream<V, I, S>(
    item: Type<V, I, S>,
  ): Type<Stream<V>, AsyncIterable<I> | (Iterable<I> & object), Stream<S>> {
    return wrap('stream', item);
  },
};
