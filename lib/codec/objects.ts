/**
 * Which objects may stand for a struct or a record. Both are read by their properties, so a promise, a `Map` or a
 * `Date`, whose content is elsewhere, would arrive empty.
 */
import { expected, ValueError } from './value-error.js';

type Properties = Record<string, unknown>;

/** Such as `Map` or `URL`, also for an object from another realm. It is `Object` for most classes of a program's own. */
export function tagOf(value: unknown): string {
  const text = Object.prototype.toString.call(value);
  return text === '[object Object]' ? 'Object' : text.slice('[object '.length, -1);
}

function hasThenMethod(object: object): boolean {
  return 'then' in object && typeof object.then === 'function';
}

export function isIterable(object: object): boolean {
  return Symbol.iterator in object || Symbol.asyncIterator in object;
}

/** Whether it keeps its content elsewhere than in properties, as promises, collections and built-in classes do. */
export function isOpaque(object: object): boolean {
  if (hasThenMethod(object) || isIterable(object)) return true;
  const tag = tagOf(object);
  // A program's own class may have a tag too, but only a built-in one is named after a global.
  return tag !== 'Object' && tag.split('.')[0] in globalThis;
}

/** Whether it is of no class, like an object literal of any realm, or an object without a prototype. */
export function isPlain(object: object): boolean {
  const prototype: unknown = Object.getPrototypeOf(object);
  return (prototype === null || Object.getPrototypeOf(prototype) === null) && tagOf(object) === 'Object';
}

function missingAwait(): ValueError {
  return new ValueError('expected an object, got a promise. Is an await missing?');
}

export function isObject(value: unknown): value is Properties {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function checkObject(value: unknown): Properties {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) throw expected('an object', value);
  return value as Properties;
}

/** A field named `constructor` or `toString` must not pick up what every object inherits. */
export function propertyOf(object: Record<string, unknown>, name: string): unknown {
  const value = object[name];
  return typeof value === 'function' && !Object.hasOwn(object, name) && name in Object.prototype
    ? undefined
    : value;
}

/** Whether having this property shows that an object is meant as a struct. Any collection has a size or a length. */
export function isDistinctive(name: string): boolean {
  return name !== 'size' && name !== 'length' && !(name in Object.prototype);
}

/** Makes a struct's check. An opaque object passes if it has a field, as a `URL` has `href` and an error `message`. */
export function structCheck(names: readonly string[]): (value: unknown) => Properties {
  const distinctive = names.filter(isDistinctive);
  const takesThen = names.includes('then');
  return (value) => {
    const object = checkObject(value);
    if (!takesThen && hasThenMethod(object)) throw missingAwait();
    for (let at = 0; at < distinctive.length; at++) if (distinctive[at] in object) return object;
    if (!canStandFor(object, names)) throw expected("an object with the struct's fields", value);
    return object;
  };
}

/** Whether the check of a struct with these fields would pass. */
export function isStruct(value: unknown, names: readonly string[]): boolean {
  if (!isObject(value) || (hasThenMethod(value) && !names.includes('then'))) return false;
  return names.some((name) => name in value && isDistinctive(name)) || canStandFor(value, names);
}

/** For an object that has no distinctive field. A `Blob` has only its `size` to show. */
function canStandFor(object: object, names: readonly string[]): boolean {
  if (Object.getPrototypeOf(object) === Object.prototype || !isOpaque(object)) return true;
  const isCollection = isIterable(object) && tagOf(object) !== 'Object';
  return !isCollection && names.some((name) => name in object && !(name in Object.prototype));
}

export function isRecord(value: unknown): value is Properties {
  if (tagOf(value) !== 'Object') return false;
  const object = value as Properties;
  return !inheritsThen(object) && (!isIterable(object) || Object.keys(object).length > 0);
}

function inheritsThen(object: object): boolean {
  return hasThenMethod(object) && !Object.hasOwn(object, 'then');
}

export function recordEntries(value: unknown): [string, unknown][] {
  if (isRecord(value)) return Object.entries(value);
  throw tagOf(value) === 'Object' && inheritsThen(value as object)
    ? missingAwait()
    : expected('a plain object', value);
}
