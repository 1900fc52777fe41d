/** Checks that a value fits its type. Every payload format uses these, so all accept the same values. */
import { quote } from '../contract/errors.js';
import { recordEntries } from './objects.js';
import { expected, ValueError } from './value-error.js';

export function checkBool(value: unknown): number {
  if (typeof value !== 'boolean') throw expected('a boolean', value);
  return value ? 1 : 0;
}

export function checkInteger(value: unknown, min: number, max: number): number {
  if (typeof value === 'number' && value >= min && value <= max && Math.floor(value) === value) return value;
  throw expected(`an integer from ${min} to ${max}`, value);
}

export function checkNumber(value: unknown): number {
  if (typeof value !== 'number') throw expected('a number', value);
  return value;
}

export function checkI64(value: unknown): bigint {
  if (typeof value === 'bigint' && BigInt.asIntN(64, value) === value) return value;
  throw expected('a bigint from -(2^63) to 2^63 - 1', value);
}

export function checkU64(value: unknown): bigint {
  if (typeof value === 'bigint' && BigInt.asUintN(64, value) === value) return value;
  throw expected('a bigint from 0 to 2^64 - 1', value);
}

/** `instanceof`, and also true of an instance from another realm, as under Jest or `node:vm`. */
export function isA<T>(value: unknown, Class: abstract new (...args: never[]) => T): value is T {
  if (value instanceof Class) return true;
  // Fake timers put a class of another name in the place of `Date`.
  return (
    Object.prototype.toString.call(value) === `[object ${Class === (Date as unknown) ? 'Date' : Class.name}]`
  );
}

export function checkBytes(value: unknown): Uint8Array {
  if (!isA<Uint8Array>(value, Uint8Array)) throw expected('a Uint8Array', value);
  return value;
}

export function checkArray(value: unknown): readonly unknown[] {
  if (!Array.isArray(value)) throw expected('an array', value);
  return value;
}

export const EMPTY_ARRAY = 'expected an array of at least one item, got an empty one';

export function checkNonEmpty(value: unknown): readonly unknown[] {
  if (checkArray(value).length === 0) throw new ValueError(EMPTY_ARRAY);
  return value as unknown[];
}

/** Refuses surplus items, which would be lost. A missing item is left to the check of its own type. */
export function checkTuple(value: unknown, length: number): readonly unknown[] {
  const items = checkArray(value);
  for (let at = length; at < items.length; at++) {
    if (items[at] !== undefined)
      throw new ValueError(`expected at most ${length} values, got ${items.length}`);
  }
  return items;
}

/** Such as `one of "on", "off"`. */
export function listVariants(variants: ReadonlyMap<unknown, unknown>): string {
  const listed = [...variants.keys()].slice(0, 20).map((label) => JSON.stringify(label));
  return `one of ${listed.join(', ')}${variants.size > 20 ? ', ...' : ''}`;
}

/** Returns the position of an enum's value, or of a union's variant name. */
export function checkVariant(indexes: ReadonlyMap<unknown, number>, value: unknown): number {
  const index = indexes.get(value);
  if (index !== undefined) return index;
  throw noVariant(indexes, value);
}

export function noVariant(variants: ReadonlyMap<unknown, unknown>, value: unknown): ValueError {
  const what = listVariants(variants);
  return typeof value === 'string'
    ? new ValueError(`expected ${what}, got ${quote(value)}`)
    : expected(what, value);
}

/** How a set, a map or a record turns into a list and back. */
export interface Collection {
  toList(value: unknown): readonly unknown[];
  fromList(items: unknown[]): unknown;
}

export const SAME_KEY = 'two entries have the same key';

function checkNoDuplicates<T extends { size: number }>(collection: T, items: unknown[]): T {
  if (collection.size !== items.length) throw new ValueError(SAME_KEY);
  return collection;
}

const LAST_INDEX = 2 ** 32 - 2;

/** A key such as __proto__ stays a key, also if `Object.prototype` is frozen. */
export function setProperty(object: Record<string, unknown>, key: string, value: unknown): void {
  if (!(key in Object.prototype)) object[key] = value;
  else Object.defineProperty(object, key, { value, writable: true, enumerable: true, configurable: true });
}

/** For a key that a peer has chosen. */
export function setEntry(record: Record<string, unknown>, key: string, value: unknown): void {
  // For the key "1000", V8 would allocate over a thousand slots, unless the object has had a far larger index.
  if (key.length > 0 && key.charCodeAt(0) <= 0x39 && !(LAST_INDEX in record)) {
    record[LAST_INDEX] = undefined;
    delete record[LAST_INDEX];
  }
  setProperty(record, key, value);
}

export const COLLECTIONS: Record<'set' | 'map' | 'record', Collection> = {
  set: {
    toList(value) {
      if (!isA<Set<unknown>>(value, Set)) throw expected('a Set', value);
      return [...value];
    },
    fromList: (items) => checkNoDuplicates(new Set(items), items),
  },
  map: {
    toList(value) {
      if (!isA<Map<unknown, unknown>>(value, Map)) throw expected('a Map', value);
      return [...value];
    },
    fromList: (items) => checkNoDuplicates(new Map(items as [unknown, unknown][]), items),
  },
  record: {
    toList: recordEntries,
    fromList(items) {
      const record = {};
      for (const [key, value] of items as [string, unknown][]) setEntry(record, key, value);
      checkNoDuplicates({ size: Object.keys(record).length }, items);
      return record;
    },
  },
};
