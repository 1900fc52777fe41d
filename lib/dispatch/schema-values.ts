/** Finds the parts of a value that a `t.schema` stands for, by the value's type. */
import { propertyOf } from '../codec/objects.js';
import { variantsOf } from '../codec/one-of/matchers.js';
import { MAX_DEPTH, Search } from '../codec/one-of/search.js';
import { hasSchemas } from '../contract/schema-parts.js';
import { type AnyType, type LazyShape, type Shape, shapeOf, targetOf } from '../contract/shape.js';
import type { StandardSchema } from '../contract/standard-schema.js';

/** Returns what takes the place of `value`. `path` is valid only until then. */
export type Visitor = (schema: StandardSchema, value: unknown, path: readonly unknown[]) => unknown;

/**
 * A copy of `value` with what `visit` makes of each such part. What does not fit its type is left for the encoder to refuse.
 * @param path Leads to `value`. It is changed on the way, and restored.
 */
export function mapSchemas(type: AnyType, value: unknown, path: unknown[], visit: Visitor): unknown {
  if (!hasSchemas(type)) return value;
  const layer = type as Shape | LazyShape;
  const inner = (part: AnyType, item: unknown, step: unknown): unknown => {
    path.push(step);
    const mapped = mapSchemas(part, item, path, visit);
    path.pop();
    return mapped;
  };
  switch (layer.kind) {
    case 'lazy':
      return layer.schema
        ? visit(layer.schema, value, path)
        : mapSchemas(targetOf(layer), value, path, visit);
    case 'optional':
    case 'nullable':
      if (value === (layer.kind === 'optional' ? undefined : null)) return value;
      return mapSchemas(layer.item, value, path, visit);
    case 'custom': {
      const { names, items } = shapeOf(layer.item) as Shape & { kind: 'union' };
      const variant = items[names.indexOf((layer.conversion.encode(value) as { type: string }).type)];
      return variant === undefined ? value : mapSchemas(variant, value, path, visit);
    }
  }
  if (layer.kind === 'union' && layer.byValue)
    return mapSchemas(layer.items[variantsOf(layer).pick(value, new Search(MAX_DEPTH))], value, path, visit);
  if (typeof value !== 'object' || value === null) return value;
  const fields = value as Record<string, unknown>;
  const listed = value as Iterable<never>;
  switch (layer.kind) {
    case 'array':
      return Array.from(listed, (item, at) => inner(layer.item, item, at));
    case 'set':
      return new Set(Array.from(listed, (item, at) => inner(layer.item, item, at)));
    case 'tuple':
      return layer.items.map((part, at) => inner(part, fields[at], at));
    case 'record':
      return Object.fromEntries(Object.keys(value).map((key) => [key, inner(layer.item, fields[key], key)]));
    case 'map': {
      const entryOf = (entry: unknown[], at: number): [unknown, unknown] => {
        const step = typeof entry[0] === 'string' ? entry[0] : at;
        return [inner(layer.items[0], entry[0], step), inner(layer.items[1], entry[1], step)];
      };
      return new Map(Array.from(listed, entryOf));
    }
    case 'struct': {
      const copy = { ...fields };
      for (const [at, name] of layer.names.entries()) {
        const given = propertyOf(fields, name);
        const mapped = inner(layer.items[at], given, name);
        if (mapped !== given) copy[name] = mapped;
      }
      return copy;
    }
    case 'union': {
      const variant = layer.items[layer.names.indexOf(fields.type as string)];
      return variant === undefined ? value : { ...fields, value: inner(variant, fields.value, 'value') };
    }
    default:
      return value;
  }
}
