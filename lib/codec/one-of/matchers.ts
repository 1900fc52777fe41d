/** The matcher of each type. It takes the values that the type's codec takes. */
import { contractOf } from '../../contract/references.js';
import { type AnyType, type Conversion, type Shape, shapeOf } from '../../contract/shape.js';
import { t } from '../../contract/types.js';
import { isA, listVariants } from '../checks.js';
import { EMPTY, Fault, LONE_SURROGATE } from '../fault.js';
import { mayBeJson } from '../json-value.js';
import { isIterable, isObject, isPlain, isRecord, isStruct, propertyOf } from '../objects.js';
import { expected, toValueError } from '../value-error.js';
import type { Loss, Matcher, Search } from './search.js';
import { type UnionShape, Variants } from './variants.js';

type Properties = Record<string, unknown>;

/** The loss of a value that arrives whole but not the same: rounded, say, or without its class. */
const CHANGED = 0.5;
const NO_NAMES = new Set<string>();

const mismatch = (what: string, value: unknown): Fault => new Fault(() => expected(what, value).message);
const changedIf = (condition: boolean): number => (condition ? CHANGED : 0);

function lossOf(matcher: Matcher, value: unknown, search: Search): Loss {
  return matcher.admits(value) ? search.measure(matcher, value) : mismatch(matcher.what, value);
}

/**
 * Adds the losses of the parts of a value to `own`, and scales the sum to under one. It measures the parts itself, so
 * that a deep value takes few stack frames.
 */
function lossOfParts(
  search: Search,
  own: number,
  parts: readonly string[] | number,
  matchers: Matcher | readonly Matcher[],
  partAt: (at: number) => unknown,
): Loss {
  try {
    search.enter();
    let sum = own;
    for (let at = 0, end = typeof parts === 'number' ? parts : parts.length; at < end; at++) {
      const matcher = 'what' in matchers ? matchers : matchers[at];
      const part = partAt(at);
      const loss = matcher.admits(part) ? search.measure(matcher, part) : mismatch(matcher.what, part);
      if (typeof loss !== 'number') return loss.within(typeof parts === 'number' ? at : parts[at]);
      sum += loss;
    }
    return sum / (1 + sum);
  } finally {
    search.leave();
  }
}

/** The number of an object's properties that are not among `kept`. Those of its class count, apart from methods. */
function countDropped(object: Properties, kept: ReadonlySet<string>): number {
  let count = 0;
  for (const key in object) if (!kept.has(key) && object[key] !== undefined) count++;
  if (isPlain(object)) return count;
  for (let at = object, next; (next = Object.getPrototypeOf(at) as Properties | null) !== null; at = next) {
    for (const [key, { enumerable, value }] of Object.entries(Object.getOwnPropertyDescriptors(at)))
      if (!enumerable && typeof value !== 'function' && !kept.has(key)) count++;
  }
  return count;
}

function typeMatcher(type: string, measure?: Matcher['measure']): Matcher {
  return { what: `a ${type}`, admits: (value) => typeof value === type, measure };
}

/** @param kind From `i8` to `u64`. */
function integerMatcher(kind: string): Matcher {
  const bits = Number(kind.slice(1));
  const min = kind[0] === 'u' ? 0 : -(2 ** (bits - 1));
  const end = min + 2 ** bits;
  return typeMatcher(bits === 64 ? 'bigint' : 'number', (value: number) =>
    value >= min && value < end && (bits === 64 || Number.isInteger(value))
      ? changedIf(Object.is(value, -0))
      : mismatch(`an integer in the range of ${kind}`, value),
  );
}

function measureF32(value: number): Loss {
  const rounded = Math.fround(value);
  if (Object.is(rounded, value)) return 0;
  return Number.isFinite(rounded) ? CHANGED : mismatch('a number in the range of f32', value);
}

function classMatcher<T>(Class: new () => T, measure?: (value: T, search: Search) => Loss): Matcher {
  return {
    what: `a ${Class.name}`,
    admits: (value) => typeof value === 'object' && isA(value, Class),
    measure,
  };
}

function measureItems(item: Matcher, items: readonly unknown[], search: Search): Loss {
  return lossOfParts(search, 0, items.length, item, (at) => items[at]);
}

function tupleMatcher(items: readonly Matcher[]): Matcher {
  const what = `an array of ${items.length}`;
  return {
    what,
    admits: Array.isArray,
    measure(value: unknown[], search) {
      if (value.findLastIndex((item) => item !== undefined) >= items.length) return mismatch(what, value);
      const own = changedIf(value.length !== items.length);
      return lossOfParts(search, own, items.length, items, (at) => value[at]);
    },
  };
}

function structMatcher(names: readonly string[], types: readonly AnyType[]): Matcher {
  const fields = types.map(matcherOf);
  const kept = new Set(names.filter((_, at) => shapeOf(types[at]).kind !== 'retired'));
  return {
    what: 'an object',
    admits: (value) => isStruct(value, names),
    measure(value: Properties, search) {
      const loss = lossOfParts(search, changedIf(!isPlain(value)), names, fields, (at) =>
        propertyOf(value, names[at]),
      );
      return typeof loss === 'number' ? loss + countDropped(value, kept) : loss;
    },
  };
}

function measureEntries(item: Matcher, value: Properties, keys: string[], search: Search): Loss {
  return lossOfParts(search, changedIf(!isPlain(value)), keys, item, (at) => value[keys[at]]);
}

const jsonMatcher: Matcher = {
  what: 'a JSON value',
  admits: mayBeJson,
  measure(value: unknown, search) {
    if (Array.isArray(value)) return measureItems(jsonMatcher, value, search);
    if (!isObject(value)) return changedIf(Object.is(value, -0));
    const keys = Object.keys(value).filter((key) => value[key] !== undefined);
    return measureEntries(jsonMatcher, value, keys, search);
  },
};

/** For a whole run of `optional`s and `nullable`s, which may lead back to itself. */
function wrapperMatcher(outermost: Shape): Matcher {
  const empties = new Set<null | undefined>();
  const run = new Set([outermost]);
  let inner: Shape = t.void as Shape;
  for (const shape of run) {
    if (shape.kind !== 'optional' && shape.kind !== 'nullable') inner = shape;
    else {
      empties.add(shape.kind === 'nullable' ? null : undefined);
      run.add(shapeOf(shape.item));
    }
  }
  const item = matcherOf(inner);
  const hasItem = run.has(inner);
  const isEmpty = (value: unknown): boolean => (value ?? null) === null && empties.has(value as null);
  return {
    what: [...(inner.kind === 'void' ? [] : [item.what]), ...empties].map(String).join(' or '),
    admits: (value) => isEmpty(value) || (hasItem && item.admits(value)),
    measure(value: unknown, search) {
      if (isEmpty(value)) return 0;
      // `t.nullable(t.void)` stands for null, though it takes `undefined` too.
      return inner.kind === 'void' ? CHANGED : search.measure(item, value);
    },
  };
}

function taggedMatcher({ names, items }: UnionShape): Matcher {
  const variants = new Map<unknown, Matcher>(
    names.map((name, at) => [name, structMatcher(['type', 'value'], [t.string, items[at]])]),
  );
  return {
    what: `an object whose type is ${listVariants(variants)}`,
    admits: (value) => isObject(value) && variants.has(value.type),
    measure: (value: Properties, search) => lossOf(variants.get(value.type)!, value, search),
  };
}

function customMatcher(item: AnyType, conversion: Conversion): Matcher {
  const what = 'a value of a custom type';
  if (conversion.is !== undefined) return { what, admits: (value) => conversion.is!(value) };
  const matcher = matcherOf(item);
  return {
    what,
    admits: () => true,
    measure(value: unknown, search) {
      let encoded: unknown;
      try {
        encoded = conversion.encode(value);
      } catch (error) {
        return new Fault(() => toValueError(error).message);
      }
      const loss = lossOf(matcher, encoded, search);
      // That `encode` has made something of a value does not prove that the value is of its class.
      return typeof loss === 'number' ? loss + changedIf(encoded !== value) : loss;
    },
  };
}

function refMatcher(methods: readonly string[]): Matcher {
  return {
    what: 'an object with the methods of its contract',
    admits: (value) =>
      Object(value) === value && methods.every((name) => typeof (value as Properties)[name] === 'function'),
    // Any object can stand for a contract without methods, so one with data is better sent as data.
    measure: methods.length > 0 ? undefined : (value: Properties) => countDropped(value, NO_NAMES),
  };
}

function compile(shape: Shape): Matcher {
  switch (shape.kind) {
    case 'bool':
      return typeMatcher('boolean');
    case 'f32':
      return typeMatcher('number', measureF32);
    case 'f64':
      return typeMatcher('number');
    case 'string':
      return typeMatcher('string', (value: string) => (value.isWellFormed() ? 0 : LONE_SURROGATE));
    case 'callback':
      return typeMatcher('function');
    case 'date':
      return classMatcher(Date);
    case 'bytes':
      return classMatcher(Uint8Array, (value) => changedIf(value.constructor.name !== 'Uint8Array'));
    case 'flatbuffer':
      return { what: `a ${shape.Class.name}`, admits: (value) => value instanceof shape.Class };
    case 'json':
      return jsonMatcher;
    case 'void':
      return { what: 'undefined', admits: (value) => value === undefined };
    case 'retired':
      return { what: 'anything', admits: () => true };
    case 'enum': {
      const values = new Map<unknown, unknown>(shape.values.map((value) => [value, value]));
      return {
        what: listVariants(values),
        admits: (value) => values.has(value),
        measure: (value) => changedIf(Object.is(value, -0)),
      };
    }
    case 'optional':
    case 'nullable':
      return wrapperMatcher(shape);
    case 'array': {
      const item = matcherOf(shape.item);
      return {
        what: 'an array',
        admits: Array.isArray,
        measure: (value: unknown[], search) =>
          shape.nonEmpty && value.length === 0
            ? EMPTY
            : lossOfParts(search, 0, value.length, item, (at) => value[at]),
      };
    }
    case 'set': {
      const item = matcherOf(shape.item);
      return classMatcher<Set<unknown>>(Set, (value, search) => measureItems(item, [...value], search));
    }
    case 'map': {
      const entry = tupleMatcher(shape.items.map(matcherOf));
      return classMatcher<Map<unknown, unknown>>(Map, (value, search) =>
        measureItems(entry, [...value], search),
      );
    }
    case 'record': {
      const item = matcherOf(shape.item);
      return {
        what: 'an object',
        admits: isRecord,
        measure(value: Properties, search) {
          const keys = Object.keys(value);
          const loss = measureEntries(item, value, keys, search);
          return typeof loss !== 'number' || isPlain(value)
            ? loss
            : loss + countDropped(value, new Set(keys));
        },
      };
    }
    case 'tuple':
      return tupleMatcher(shape.items.map(matcherOf));
    case 'struct':
      return structMatcher(shape.names, shape.items);
    case 'union':
      return shape.byValue ? new Variants(shape, matcherOf) : taggedMatcher(shape);
    case 'custom':
      return customMatcher(shape.item, shape.conversion);
    case 'ref':
      return refMatcher(Object.keys(contractOf(shape).methods));
    case 'stream':
      return {
        what: 'an iterable',
        admits: (value) => typeof value === 'object' && value !== null && isIterable(value),
        // An array or a set is better sent whole, where a variant takes it.
        measure: (value: object) => (Symbol.asyncIterator in value ? 0 : 1),
      };
    default:
      return integerMatcher(shape.kind);
  }
}

const matchers = new WeakMap<Shape, Matcher>();

function matcherOf(type: AnyType): Matcher {
  const shape = shapeOf(type);
  const known = matchers.get(shape);
  if (known !== undefined) return known;
  // A recursive type gets this for itself while it is compiled.
  const placeholder: Matcher = { what: 'a value of its type', admits: (value) => matcher.admits(value) };
  matchers.set(shape, placeholder);
  const matcher = compile(shape);
  placeholder.measure = matcher.measure?.bind(matcher);
  matchers.set(shape, matcher);
  return matcher;
}

/** For a `t.oneOf` without `choose`. */
export function variantsOf(shape: UnionShape): Variants {
  return matcherOf(shape) as Variants;
}
