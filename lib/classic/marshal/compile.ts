/** Maps the types of `t` to their classic form, as `docs/guides/classic.md` lists them. */
import { type AnyType, type Shape, shapeOf } from '../../contract/shape.js';
import { t } from '../../contract/types.js';
import { checkArray, checkNonEmpty, checkTuple, type Collection, COLLECTIONS } from '../../codec/checks.js';
import { structCheck } from '../../codec/objects.js';
import { STRUCTURE_UNITS } from '../../codec/reader.js';
import { stepTo, ValueError, within } from '../../codec/value-error.js';
import type { Writer } from '../../codec/writer.js';
import { compareKeys } from './order.js';
import { LEAVES, type Marshaller, readCount, writeCount } from './scalars.js';

/** An empty struct takes no bytes, and so earns no budget. Each payload gets enough for a list of 100,000. */
export const EMPTY_STRUCT_UNITS = 100_000 * (STRUCTURE_UNITS + 1);

const marshallers = new WeakMap<Shape, Marshaller>();

/** Throws a `ValueError` with the path to a type that the dialect cannot carry. */
export function marshallerOf(type: AnyType, pending = new Map<Shape, Marshaller>()): Marshaller {
  const shape = shapeOf(type);
  const known = LEAVES[shape.kind] ?? marshallers.get(shape) ?? pending.get(shape);
  if (known !== undefined) return known;
  // A type that contains itself meets this stand-in. Only the outermost type is cached, once all of it is sound.
  const outermost = pending.size === 0;
  pending.set(shape, {
    write: (writer, value) => marshaller.write(writer, value),
    read: (reader) => marshaller.read(reader),
    skip: (reader) => marshaller.skip(reader),
  });
  const marshaller = compile(shape, pending);
  pending.set(shape, marshaller);
  if (outermost) marshallers.set(shape, marshaller);
  return marshaller;
}

/** Values one after another, as an array. */
export function sequenceOf(
  types: readonly AnyType[],
  stepAt: (index: number) => string,
  pending?: Map<Shape, Marshaller>,
): Marshaller {
  const parts = types.map((type, at) => {
    try {
      return marshallerOf(type, pending);
    } catch (error) {
      throw within(error, stepAt(at));
    }
  });
  return {
    write(writer, value) {
      const items = checkTuple(value, parts.length);
      let at = 0;
      writer.enter();
      try {
        for (; at < parts.length; at++) parts[at].write(writer, items[at]);
      } catch (error) {
        throw within(error, stepAt(at));
      }
      writer.leave();
    },
    read(reader) {
      const items = new Array<unknown>(parts.length);
      let at = 0;
      reader.enter();
      // An empty struct takes no bytes, so a count alone could ask for any number of them.
      reader.spend(1);
      try {
        for (; at < parts.length; at++) items[at] = parts[at].read(reader);
      } catch (error) {
        throw within(error, stepAt(at));
      }
      reader.leave();
      return items;
    },
    skip(reader) {
      reader.enter();
      reader.spend(1);
      for (const part of parts) part.skip(reader);
      reader.leave();
    },
  };
}

function listOf({ write, read, skip }: Marshaller): Marshaller {
  return {
    write(writer, value) {
      const items = checkArray(value);
      const { length } = items;
      let at = 0;
      writeCount(writer, length);
      writer.enter();
      try {
        for (; at < length; at++) write(writer, items[at]);
      } catch (error) {
        throw within(error, `[${at}]`);
      }
      writer.leave();
    },
    read(reader) {
      const count = readCount(reader);
      const items: unknown[] = [];
      reader.enter();
      try {
        while (items.length < count) {
          reader.spend(STRUCTURE_UNITS);
          items.push(read(reader));
        }
      } catch (error) {
        throw within(error, `[${items.length}]`);
      }
      reader.leave();
      return items;
    },
    skip(reader) {
      reader.enter();
      for (let left = readCount(reader); left > 0; left--) {
        reader.spend(STRUCTURE_UNITS);
        skip(reader);
      }
      reader.leave();
    },
  };
}

function converted(
  inner: Marshaller,
  encode: (value: unknown) => unknown,
  decode: (value: unknown) => unknown,
): Marshaller {
  return {
    write: (writer, value) => inner.write(writer, encode(value)),
    read: (reader) => decode(inner.read(reader)),
    skip: inner.skip,
  };
}

/**
 * Sorted, as C++ writes it, so that equal values have equal bytes.
 * @param checkTies Gets each run of items that are equal in the order. What it writes is discarded.
 */
function sortedOf(
  collection: Collection,
  item: Marshaller,
  compare: (a: unknown, b: unknown) => number,
  checkTies?: (writer: Writer, items: unknown[]) => void,
): Marshaller {
  const list = listOf(item);
  return {
    write(writer, value) {
      const items = collection.toList(value);
      const start = writer.end;
      // Writing checks the items, and only valid ones can be compared.
      list.write(writer, items);
      if (items.every((next, at) => at === 0 || compare(items[at - 1], next) < 0)) return;
      const sorted = items.toSorted(compare);
      for (let first = 0, end = 1; checkTies !== undefined && first < sorted.length; first = end++) {
        while (end < sorted.length && compare(sorted[first], sorted[end]) === 0) end++;
        writer.end = start;
        if (end - first > 1) checkTies(writer, sorted.slice(first, end));
      }
      writer.end = start;
      list.write(writer, sorted);
    },
    read: (reader) => collection.fromList(list.read(reader) as unknown[]),
    skip: list.skip,
  };
}

/** A `Map` tells two objects of the same content apart, but a `std::map` would keep only one of their entries. */
function checkDistinctKeys(key: Marshaller, writer: Writer, entries: unknown[]): void {
  const keys = entries.map((entry) => {
    const start = writer.end;
    key.write(writer, (entry as unknown[])[0]);
    return writer.region.bytes.subarray(start, writer.end).join();
  });
  if (new Set(keys).size < keys.length) throw new ValueError('two entries have the same key');
}

function compile(shape: Shape, pending: Map<Shape, Marshaller>): Marshaller {
  const entriesOf = (collection: Collection, types: readonly AnyType[]): Marshaller => {
    const entry = sequenceOf(types, (at) => (at === 0 ? '.key' : '.value'), pending);
    const key = marshallerOf(types[0], pending);
    return sortedOf(
      collection,
      entry,
      (a, b) => compareKeys(types[0], (a as unknown[])[0], (b as unknown[])[0]),
      // The keys of a record are strings, which cannot tie.
      collection === COLLECTIONS.map ? (writer, ties) => checkDistinctKeys(key, writer, ties) : undefined,
    );
  };
  switch (shape.kind) {
    case 'array': {
      const list = listOf(marshallerOf(shape.item, pending));
      return shape.nonEmpty ? converted(list, checkNonEmpty, checkNonEmpty) : list;
    }
    case 'set':
      return sortedOf(COLLECTIONS.set, marshallerOf(shape.item, pending), (a, b) =>
        compareKeys(shape.item, a, b),
      );
    case 'map':
      return entriesOf(COLLECTIONS.map, shape.items);
    case 'record':
      return entriesOf(COLLECTIONS.record, [t.string, shape.item]);
    case 'tuple':
      return sequenceOf(shape.items, (at) => `[${at}]`, pending);
    case 'struct': {
      if (shape.status) throw new ValueError('withStatus() can only be the whole result of a method');
      const { names } = shape;
      const checkStruct = structCheck(names);
      const toList = (value: unknown): unknown[] => {
        const object = checkStruct(value);
        const items = new Array<unknown>(names.length);
        for (let at = 0; at < names.length; at++) items[at] = object[names[at]];
        return items;
      };
      const fromList = (items: unknown): object => {
        const object: Record<string, unknown> = {};
        names.forEach((name, at) => (object[name] = (items as unknown[])[at]));
        return object;
      };
      return converted(
        sequenceOf(shape.items, (at) => stepTo(names[at]), pending),
        toList,
        fromList,
      );
    }
    case 'custom': {
      const { conversion } = shape;
      return converted(
        marshallerOf(shape.item, pending),
        (value) => conversion.encode(value),
        (value) => conversion.decode(value),
      );
    }
    default:
      throw new ValueError(`the classic dialect cannot carry t.${shape.kind}`);
  }
}
