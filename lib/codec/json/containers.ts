/** Reads arrays and objects, given the readers of their parts. */
import { SAME_KEY, setEntry, setProperty } from '../checks.js';
import { EMPTY, Fault } from '../fault.js';
import type { Input, Read } from './input.js';
import { repeatedKey, Token } from './scanner.js';

/** A field of a struct, or an item of a tuple. */
export interface Part {
  readonly read: Read;
  /** Leaving it out gives `undefined`. */
  readonly isOptional: boolean;
}

const DUPLICATE = new Fault(() => SAME_KEY);
const LONE_SURROGATE = new Fault(() => 'a key has a lone surrogate');
/** An array that has grown has room for at least so many items. */
const SPARE_ITEMS = 16;

const trimmed = (items: unknown[]): unknown[] => (items.length < SPARE_ITEMS ? items.slice() : items);

/** Finds the keys of an object among known names. */
export class Names {
  private readonly positions: Map<string, number>;
  private readonly spellings: string[];

  constructor(names: readonly string[]) {
    this.positions = new Map(names.map((name, at) => [name, at]));
    this.spellings = names.map((name) => `${JSON.stringify(name)}:`);
  }

  /** Reads a key, and returns its position, or itself if it has none. Most come in order, so `likely` is tried first. */
  read(input: Input, likely: number): number | string {
    input.peek();
    if (likely < this.spellings.length && input.takeText(this.spellings[likely])) return likely;
    const key = input.key();
    return this.positions.get(key) ?? key;
  }
}

export function noSuchField(names: readonly string[]): Fault {
  return new Fault(() => `there is no such field. There are: ${names.join(', ') || 'none'}`);
}

/** @param isBoxed Each item becomes a table of its own. */
export function arrayReader(read: Read, isBoxed: boolean, what = 'an array'): Read {
  return (input) => {
    if (input.peek() !== Token.ARRAY) return input.mismatch(what);
    input.spend();
    const items: unknown[] = [];
    for (let more = input.firstItem(); more; more = input.nextItem()) {
      if (isBoxed) input.enter();
      const item = isBoxed ? input.leave(read(input)) : read(input);
      if (item instanceof Fault) return item.within(items.length);
      items.push(item);
    }
    return trimmed(items);
  };
}

export function nonEmptyReader(readList: Read): Read {
  return (input) => {
    const items = readList(input);
    return Array.isArray(items) && items.length === 0 ? EMPTY : items;
  };
}

/** A set or a map, from the list of its entries. */
export function collectionReader(readList: Read, collect: (items: never[]) => { size: number }): Read {
  return (input) => {
    const items = readList(input) as never[] | Fault;
    if (items instanceof Fault) return items;
    const collection = collect(items);
    return collection.size === items.length ? collection : DUPLICATE;
  };
}

/** Optional items that are left out at the end are left out of the value too. */
export function tupleReader(parts: readonly Part[]): Read {
  const what = `an array of ${parts.length}`;
  const least = parts.findLastIndex(({ isOptional }) => !isOptional) + 1;
  return (input) => {
    if (input.peek() !== Token.ARRAY) return input.mismatch(what);
    const start = input.at;
    const items = new Array<unknown>(least);
    input.enter();
    for (let at = 0, more = input.firstItem(); more || at < least; at++, more &&= input.nextItem()) {
      if (at === parts.length) return input.leave(input.mismatch(what, start));
      const item = more ? parts[at].read(input) : input.absent(parts[at].read);
      if (item instanceof Fault) return input.leave(item.within(at));
      items[at] = item;
    }
    return input.leave(items.length > least ? trimmed(items) : items);
  };
}

/** An optional field that is left out is no property, so a wide struct costs no more than its text. */
export function structReader(names: readonly string[], parts: readonly Part[]): Read {
  const keys = new Names(names);
  const unknown = noSuchField(names);
  const required = [...parts.keys()].filter((at) => !parts[at].isOptional);
  return (input) => {
    if (input.peek() !== Token.OBJECT) return input.mismatch('an object');
    const struct: Record<string, unknown> = {};
    let missing = required.length;
    input.enter();
    for (let furthest = -1, more = input.firstMember(); more; more = input.nextMember()) {
      const at = keys.read(input, furthest + 1);
      if (typeof at === 'string') return input.leave(unknown.within(at));
      if (at > furthest) furthest = at;
      else if (Object.hasOwn(struct, names[at])) throw repeatedKey(names[at]);
      const value = parts[at].read(input);
      if (value instanceof Fault) return input.leave(value.within(names[at]));
      setProperty(struct, names[at], value);
      if (!parts[at].isOptional) missing--;
    }
    if (missing === 0) return input.leave(struct);
    for (const at of required) {
      if (Object.hasOwn(struct, names[at])) continue;
      const value = input.absent(parts[at].read);
      if (value instanceof Fault) return input.leave(value.within(names[at]));
      setProperty(struct, names[at], value);
    }
    return input.leave(struct);
  };
}

/** How the members of an object are kept. */
interface Entries<T> {
  create(): T;
  has(entries: T, key: string): boolean;
  set(entries: T, key: string, value: unknown): void;
}

export const AS_MAP: Entries<Map<string, unknown>> = {
  create: () => new Map(),
  has: (map, key) => map.has(key),
  set: (map, key, value) => void map.set(key, value),
};

export const AS_RECORD: Entries<Record<string, unknown>> = {
  create: () => ({}),
  has: Object.hasOwn,
  set: setEntry,
};

export function entriesReader<T>(read: Read, form: Entries<T>): Read {
  return (input) => {
    if (input.peek() !== Token.OBJECT) return input.mismatch('an object');
    input.spend();
    const entries = form.create();
    for (let more = input.firstMember(); more; more = input.nextMember()) {
      const key = input.key();
      if (!key.isWellFormed()) return LONE_SURROGATE.within(key);
      if (form.has(entries, key)) throw repeatedKey(key);
      input.enter();
      const value = input.leave(read(input));
      if (value instanceof Fault) return value.within(key);
      form.set(entries, key, value);
    }
    return entries;
  };
}
