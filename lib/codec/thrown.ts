/**
 * A handler may throw anything, so `pack` turns it into a tagged union that the codec can carry. `unpack` rebuilds it.
 */
import { type Outcome, RpcError, type RpcErrorCode, STAND_IN, textOf } from '../contract/errors.js';
import type { ErrorClass } from '../contract/service.js';
import type { Type } from '../contract/shape.js';
import { t } from '../contract/types.js';
import { isA } from './checks.js';
import { isOpaque, tagOf } from './objects.js';
import { BuiltInReviver, type PlainForm, plainFormOf } from './thrown-builtins.js';
import { malformed } from './value-error.js';

interface PackedError {
  /** The names of its class and of that class's ancestors. The receiver takes the first that it knows. */
  classes: string[];
  name: string;
  message: string;
  stack?: string;
  /** Its own enumerable properties. */
  data: Record<string, Packed>;
  /** `cause`, `errors` and those of a `SuppressedError`, where they are not enumerable. */
  hidden: Record<string, Packed>;
}

export type Packed =
  | { type: 'undefined' | 'null'; value: void }
  | { type: 'boolean'; value: boolean }
  | { type: 'number'; value: number }
  | { type: 'bigint'; value: string }
  | { type: 'string'; value: PlainForm<string> }
  | { type: 'bytes'; value: PlainForm<Uint8Array> }
  | { type: 'array'; value: PlainForm<Packed[]> }
  | { type: 'date'; value: Date }
  | { type: 'set' | 'map'; value: Packed[] }
  | { type: 'object'; value: Record<string, Packed> }
  | { type: 'error'; value: PackedError };

const NestedType = t.lazy(() => PackedType);

// A variant that is no table travels as a table of one field. So to a peer without `class`, this is the plain value.
const withClass = <Value, Input>(value: Type<Value, Input>) =>
  t.struct({ value, class: t.optional(t.string) });

export const PackedType: Type<Packed> = t.union({
  undefined: t.void,
  null: t.void,
  boolean: t.bool,
  number: t.f64,
  bigint: t.string,
  string: withClass(t.string),
  bytes: withClass(t.bytes),
  date: t.date,
  array: withClass(t.array(NestedType)),
  set: t.array(NestedType),
  map: t.array(NestedType),
  object: t.record(NestedType),
  error: t.struct({
    classes: t.array(t.string),
    name: t.string,
    message: t.string,
    stack: t.optional(t.string),
    data: t.record(NestedType),
    hidden: t.record(NestedType),
  }),
});

const UNDEFINED: Packed = { type: 'undefined', value: undefined };
// An error can hold a socket or a request, and through it most of the heap, so packing has limits.
const MAX_DEPTH = 24;
const MAX_VALUES = 100_000;
// Parsing a bigint takes more than linear time.
const MAX_BIGINT_DIGITS = 4096;

const BOXED_PRIMITIVES = ['Boolean', 'Number', 'BigInt', 'String'];

// No class can have this name, so another library's `RpcError` is not taken for ours.
const RPC_ERROR_CLASS_NAME = 'shardrpc.RpcError';

function classNameOf(prototype: object): string {
  if (prototype instanceof RpcError && !(Object.getPrototypeOf(prototype) instanceof RpcError))
    return RPC_ERROR_CLASS_NAME;
  return String(prototype.constructor?.name).toWellFormed();
}

/** Nearest first. */
function classNamesOf(error: Error): string[] {
  const names: string[] = [];
  for (let at: unknown = error; (at = Object.getPrototypeOf(at)) !== null;)
    names.push(classNameOf(at as object));
  return names;
}

/** Never throws, as `instanceof` may on a proxy. */
export function isOfClasses(thrown: unknown, classes: readonly ErrorClass[]): boolean {
  try {
    return classes.some((Class) =>
      Object.hasOwn(Class, STAND_IN)
        ? isA(thrown, Error) && classNamesOf(thrown).includes(Class.name)
        : thrown instanceof Class,
    );
  } catch {
    return false;
  }
}

/**
 * Functions, symbols, cycles and objects whose content cannot be read are left out.
 * With `shallow`, an error keeps only its scalar properties.
 * Throws if `thrown` holds too many values, because the receiver could not tell a truncated list from a whole one.
 * @param only If given, errors of other classes are left out too, and so is any `cause` that is not of one of these.
 */
export function pack(
  thrown: unknown,
  withStacks: boolean,
  shallow = false,
  only?: readonly ErrorClass[],
): Packed {
  const ancestors: object[] = [];
  let valuesLeft = MAX_VALUES;

  const properties = (object: object, keys: string[]): Record<string, Packed> => {
    const found: [string, Packed][] = [];
    for (const key of keys) {
      const packed = visit(() => (object as Record<string, unknown>)[key]);
      if (only !== undefined && key === 'cause' && packed?.type !== 'error' && isA(object, Error)) continue;
      if (packed !== undefined && key.isWellFormed()) found.push([key, packed]);
    }
    return Object.fromEntries(found);
  };

  const list = (items: Iterable<unknown>): Packed[] =>
    Array.from(items, (item) => visit(() => item) ?? UNDEFINED);

  // An entry goes whole or not at all: keys that were left out would otherwise merge as `undefined`.
  const entries = (all: Iterable<unknown[]>): Packed[] =>
    Array.from(all, (entry) => entry.map((item) => visit(() => item)))
      .filter((entry): entry is Packed[] => !entry.includes(undefined))
      .flat();

  const packError = (error: Error): PackedError => {
    const classes = classNamesOf(error);
    const keys = Object.keys(error).filter((key) => key !== 'stack' && key !== 'message');
    // A `code` may be a getter of the class.
    if ('code' in error && !keys.includes('code') && !classes.includes('DOMException')) keys.push('code');
    const linked = classes.includes('SuppressedError') ? ['error', 'suppressed'] : [];
    const hidden = ['cause', 'errors', ...linked].filter((key) => key in error && !keys.includes(key));
    const message = textOf(error.message);
    let stack: string | undefined;
    if (withStacks && !shallow) stack = String(error.stack).toWellFormed();
    return {
      classes,
      name: String(error.name).toWellFormed(),
      message: (shallow ? message.slice(0, 200) : message).toWellFormed(),
      stack,
      data: properties(error, keys),
      hidden: properties(error, hidden),
    };
  };

  const packBuiltIn = ({ value, class: name }: PlainForm): Packed => {
    if (typeof value === 'string')
      return { type: 'string', value: { value: value.toWellFormed(), class: name } };
    if (isA<Uint8Array>(value, Uint8Array)) return { type: 'bytes', value: { value, class: name } };
    return { type: 'array', value: { value: list(value), class: name } };
  };

  const packObject = (value: object): Packed | undefined => {
    const tag = tagOf(value);
    if (isA(value, Error) || tag === 'DOMException') {
      if (only !== undefined && !isOfClasses(value, only)) return undefined;
      return { type: 'error', value: packError(value as Error) };
    }
    if (isA(value, Date)) return { type: 'date', value };
    if (Array.isArray(value)) return packBuiltIn({ value });
    if (isA<Set<unknown>>(value, Set))
      return { type: 'set', value: entries(Array.from(value, (item) => [item])) };
    if (isA<Map<unknown, unknown>>(value, Map)) return { type: 'map', value: entries(value) };
    if (BOXED_PRIMITIVES.includes(tag)) return visit(() => value.valueOf());
    const plainForm = plainFormOf(value);
    if (plainForm !== undefined) return packBuiltIn(plainForm);
    const keys = Object.keys(value);
    if (keys.length === 0) {
      // Its state is private, so it has only the form that it gives itself.
      const { toJSON } = value as { toJSON?: unknown };
      if (typeof toJSON === 'function') return visit(() => toJSON.call(value));
      if (isOpaque(value)) return undefined;
    }
    return { type: 'object', value: properties(value, keys) };
  };

  const visit = (get: () => unknown): Packed | undefined => {
    const level = ancestors.length;
    try {
      if (--valuesLeft < 0) throw new RangeError(`it holds over ${MAX_VALUES} values`);
      const value = get();
      if (value === undefined) return UNDEFINED;
      if (value === null) return { type: 'null', value: undefined };
      if (typeof value === 'boolean') return { type: 'boolean', value };
      if (typeof value === 'number') return { type: 'number', value };
      if (typeof value === 'bigint') return { type: 'bigint', value: value.toString() };
      if (typeof value === 'string') {
        return shallow && value.length > 200 ? undefined : packBuiltIn({ value });
      }
      if (typeof value !== 'object' || level >= (shallow ? 1 : MAX_DEPTH) || ancestors.includes(value)) {
        return undefined;
      }
      ancestors.push(value);
      return packObject(value);
    } catch (error) {
      if (valuesLeft < 0) throw error;
      // A getter threw. Leave its property out, and send the rest of the error.
      return undefined;
    } finally {
      ancestors.length = level;
    }
  };

  return visit(() => thrown) ?? UNDEFINED;
}

const BUILT_IN_ERRORS = [
  Error,
  TypeError,
  RangeError,
  SyntaxError,
  ReferenceError,
  EvalError,
  URIError,
  AggregateError,
];

export function unpack(
  packed: Packed,
  classes: readonly ErrorClass[],
  reviver = new BuiltInReviver(),
): unknown {
  const inner = (item: Packed): unknown => unpack(item, classes, reviver);
  const all = (items: Packed[]): unknown[] => items.map(inner);
  switch (packed.type) {
    case 'null':
      return null;
    case 'bigint':
      // `BigInt` takes blanks for zero, and throws a SyntaxError that quotes the peer's text.
      if (!/^-?\d+$/.test(packed.value)) throw malformed('a bigint is not a decimal number');
      return packed.value.length > MAX_BIGINT_DIGITS ? packed.value : BigInt(packed.value);
    case 'string':
    case 'bytes':
      return reviver.revive(packed.value.value, packed.value.class);
    case 'array':
      return reviver.revive(all(packed.value.value), packed.value.class);
    case 'set':
      return new Set(all(packed.value));
    case 'map': {
      const items = all(packed.value);
      return new Map(items.flatMap((key, at) => (at % 2 === 0 ? [[key, items[at + 1]] as const] : [])));
    }
    case 'object':
      return defineUnpacked({}, packed.value, true, inner);
    case 'error':
      return unpackError(packed.value, classes, inner);
    default:
      return packed.value;
  }
}

function defineUnpacked<T>(
  target: T,
  values: Record<string, Packed>,
  enumerable: boolean,
  inner: (packed: Packed) => unknown,
): T {
  for (const [key, packed] of Object.entries(values)) setOwn(target, key, inner(packed), enumerable);
  return target;
}

function setOwn(target: unknown, key: string, value: unknown, enumerable: boolean): void {
  Object.defineProperty(target, key, { value, enumerable, writable: true, configurable: true });
}

function instantiate(
  { classes: names, name, message, data }: PackedError,
  classes: readonly ErrorClass[],
): Error {
  for (const className of names) {
    const Class = [...classes, ...BUILT_IN_ERRORS].find((candidate) => candidate.name === className);
    // The class's own constructor does not run: nothing says which arguments it takes.
    if (Class !== undefined) return Reflect.construct(Error, [message], Class) as Error;
    if (className === 'DOMException') return new DOMException(message, name);
    if (className === RPC_ERROR_CLASS_NAME) {
      const [code, outcome] = [data.code, data.outcome].map((item) =>
        item?.type === 'string' ? item.value.value : undefined,
      );
      return new RpcError(code as RpcErrorCode, outcome as Outcome, message);
    }
  }
  return new Error(message);
}

function unpackError(
  packed: PackedError,
  classes: readonly ErrorClass[],
  inner: (packed: Packed) => unknown,
): Error {
  const error = instantiate(packed, classes);
  setOwn(error, 'name', packed.name, false);
  const header = `${packed.name}: ${packed.message}`;
  setOwn(error, 'stack', packed.stack ?? header, false);
  return defineUnpacked(defineUnpacked(error, packed.data, true, inner), packed.hidden, false, inner);
}
