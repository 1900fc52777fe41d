/** Finds the streams in a value by its type, without encoding it. */
import { type AnyType, type Shape, shapeOf } from '../contract/shape.js';
import { variantsOf } from './one-of/matchers.js';
import { MAX_DEPTH, Search } from './one-of/search.js';

const answers = new WeakMap<Shape, boolean>();

function partsOf(shape: Shape): readonly AnyType[] {
  if (shape.kind === 'callback') return [];
  return 'item' in shape ? [shape.item] : 'items' in shape ? shape.items : [];
}

/** Whether a value of this type can be a stream, or hold one. */
export function hasStreams(type: AnyType): boolean {
  const root = shapeOf(type);
  let answer = answers.get(root);
  if (answer === undefined) {
    const shapes = new Set([root]);
    for (const shape of shapes) for (const part of partsOf(shape)) shapes.add(shapeOf(part));
    answers.set(root, (answer = [...shapes].some(({ kind }) => kind === 'stream')));
  }
  return answer;
}

/** The items of an array or a set. Any other iterable would be used up by a look at them. */
function listedItems(value: unknown): unknown[] | undefined {
  return Array.isArray(value) || value instanceof Set ? [...(value as Iterable<unknown>)] : undefined;
}

function childrenOf(shape: Shape, value: object, search: Search): (readonly [AnyType, unknown])[] {
  const fields = value as Record<string | number, unknown>;
  switch (shape.kind) {
    case 'optional':
    case 'nullable':
      return [[shape.item, value]];
    case 'array':
    case 'set':
    case 'stream':
      return (listedItems(value) ?? []).map((item) => [shape.item, item]);
    case 'record':
      return Object.values(value).map((item) => [shape.item, item]);
    case 'map':
      return [...(value instanceof Map ? value : [])].flatMap((entry) =>
        shape.items.map((type, at) => [type, entry[at]] as const),
      );
    case 'tuple':
      return shape.items.map((type, at) => [type, fields[at]]);
    case 'struct':
      return shape.items.flatMap((type, at) => (hasStreams(type) ? [[type, fields[shape.names[at]]]] : []));
    case 'union': {
      if (shape.byValue) return [[shape.items[variantsOf(shape).pick(value, search)], value]];
      const at = shape.names.indexOf(fields.type as string);
      return at < 0 ? [] : [[shape.items[at], fields.value]];
    }
    case 'custom':
      // Only that of `t.oneOf` is run. The user's own conversion may open a stream, or start to read one.
      return 'bare' in shapeOf(shape.item) ? [[shape.item, shape.conversion.encode(value)]] : [];
    default:
      return [];
  }
}

/** What stands where these types have a stream. The values need not fit their types, and it never throws. */
export function streamsIn(types: readonly AnyType[], values: readonly unknown[]): Set<object> {
  const found = new Set<object>();
  const seen = new Map<Shape, Set<object>>();
  const search = new Search(MAX_DEPTH);
  const queue = types.map((type, at) => [type, values[at]] as const);
  for (const [type, value] of queue) {
    if (typeof value !== 'object' || value === null || !hasStreams(type)) continue;
    const shape = shapeOf(type);
    const visited = seen.get(shape) ?? new Set();
    if (visited.has(value)) continue;
    seen.set(shape, visited.add(value));
    if (shape.kind === 'stream') found.add(value);
    if (!partsOf(shape).some(hasStreams)) continue;
    try {
      for (const child of childrenOf(shape, value, search)) queue.push(child);
    } catch {
      // A getter or a `choose` has thrown, or no variant fits, which the encoder reports.
    }
  }
  return found;
}
