/**
 * JSON Schemas of the form in which values are written. That form is accepted too, so one schema serves requests and
 * replies, and a generated client can send back what it got.
 */
import type { AnyType, Literal, Shape } from '../../contract/shape.js';
import { descriptionOf } from './comment.js';
import { Names } from './names.js';
import { type Slot, slotOf } from './slot.js';

export type Schema = Readonly<Record<string, unknown>>;
export type Field = readonly [name: string, slot: Slot];

const NULL: Schema = { type: 'null' };
// Types that share their parts can be exponentially long when written out.
const MAX_INLINE_PARTS = 100;

const PLAIN: Partial<Record<Shape['kind'], Schema>> = {
  bool: { type: 'boolean' },
  i8: integer('int8', -(2 ** 7), 2 ** 7),
  u8: integer('uint8', 0, 2 ** 8),
  i16: integer('int16', -(2 ** 15), 2 ** 15),
  u16: integer('uint16', 0, 2 ** 16),
  i32: integer('int32', -(2 ** 31), 2 ** 31),
  // Generators that do not know uint32 would take 32 bits with a sign.
  u32: integer('int64', 0, 2 ** 32),
  i64: { type: 'string', format: 'int64', pattern: '^-?[0-9]+$' },
  u64: { type: 'string', format: 'uint64', pattern: '^[0-9]+$' },
  string: { type: 'string' },
  bytes: { type: 'string', format: 'byte', contentEncoding: 'base64' },
  date: { type: 'string', format: 'date-time' },
};

const NOT_FINITE: Schema = {
  description: 'A floating-point value for which JSON has no number.',
  type: 'string',
  enum: ['NaN', 'Infinity', '-Infinity'],
};

function integer(format: string, minimum: number, end: number): Schema {
  return { type: 'integer', format, minimum, maximum: end - 1 };
}

function enumOf(values: readonly Literal[]): Schema {
  const types = [...new Set(values.map((value) => typeof value))];
  const each = types.map((type) => ({ type, enum: values.filter((value) => typeof value === type) }));
  return each.length === 1 ? each[0] : { anyOf: each };
}

function orNull(schema: Schema): Schema {
  const isPlain = typeof schema.type === 'string' && !('enum' in schema) && !('properties' in schema);
  if (isPlain) return { ...schema, type: [schema.type, 'null'] };
  return { anyOf: [...((schema.anyOf as Schema[] | undefined) ?? [schema]), NULL] };
}

export function described(schema: Schema, doc: string | undefined): Schema {
  return doc ? { ...schema, description: descriptionOf(doc) } : schema;
}

export function tupleOf(items: readonly Schema[], minItems = items.length): Schema {
  return {
    type: 'array',
    prefixItems: items.length > 0 ? items : undefined,
    minItems,
    maxItems: items.length,
  };
}

export function objectOf(
  properties: Readonly<Record<string, Schema>>,
  required = Object.keys(properties),
): Schema {
  return { type: 'object', properties, required: required.length > 0 ? required : undefined };
}

/** The schemas of one document. Each `hint` is a name for a type that needs one and has none. */
export class Schemas {
  private readonly names = new Names();
  private readonly references = new Map<object, Schema>();
  private readonly builders = new Map<string, () => Schema>();
  private readonly open = new Set<Shape>();
  private parts = 0;

  /** Refers to the component that `key` stands for. The first call for a key defines it. */
  component(key: object, wanted: string, build: (name: string) => Schema): Schema {
    if (!this.references.has(key)) {
      const name = this.names.claim(wanted);
      this.references.set(key, { $ref: `#/components/schemas/${name}` });
      this.builders.set(name, () => build(name));
    }
    return this.references.get(key)!;
  }

  /** Builds the components, and those that they refer to in turn. */
  components(): Record<string, Schema> {
    const built = new Map<string, Schema>();
    for (const [name, build] of this.builders) built.set(name, build());
    return Object.fromEntries(built);
  }

  /** Where a value cannot be left out, as in an array, it is `null` instead. */
  item(slot: Slot, hint: string): Schema {
    return this.present({ ...slot, mayBeNull: slot.mayBeNull ?? slot.mayBeAbsent }, hint);
  }

  /** For a place that is left out when it has no value. */
  present(slot: Slot, hint: string): Schema {
    if (slot.shape === undefined) return described(NULL, slot.doc);
    const schema = this.use(slot.shape, slot, hint);
    return described(slot.mayBeNull ? orNull(schema) : schema, slot.doc);
  }

  /** It allows other properties, because a later version of the contract may add some. */
  struct(fields: readonly Field[], hint: string): Schema {
    const live = fields.filter(([, slot]) => slot.shape !== undefined || slot.mayBeNull);
    return objectOf(
      Object.fromEntries(live.map(([name, slot]) => [name, this.present(slot, `${hint}.${name}`)])),
      live.flatMap(([name, slot]) => (slot.mayBeAbsent ? [] : name)),
    );
  }

  private use(shape: Shape, { named }: Slot, hint: string): Schema {
    this.parts++;
    const build = (name: string): Schema => described(this.expand(shape, name), named?.notes?.doc);
    if (named !== undefined) return this.component(named, named.notes!.name!, build);
    if ('names' in shape || this.open.has(shape) || this.references.has(shape))
      return this.component(shape, hint, build);
    const before = this.parts;
    this.open.add(shape);
    const schema = this.expand(shape, hint);
    this.open.delete(shape);
    if (!this.references.has(shape) && this.parts - before <= MAX_INLINE_PARTS) return schema;
    this.parts = before;
    return this.component(shape, hint, () => schema);
  }

  private expand(shape: Shape, hint: string): Schema {
    const item = (type: AnyType, step: string | number = 'item'): Schema =>
      this.item(slotOf(type), `${hint}.${step}`);
    switch (shape.kind) {
      case 'f32':
      case 'f64': {
        const number = { type: 'number', format: shape.kind === 'f32' ? 'float' : 'double' };
        return { anyOf: [number, this.component(NOT_FINITE, 'shardrpc.NotFinite', () => NOT_FINITE)] };
      }
      case 'enum':
        return enumOf(shape.values);
      // The items of a set may be objects that look alike, so it has no `uniqueItems`.
      case 'set':
      case 'array':
        return { type: 'array', items: item(shape.item) };
      case 'record':
        return { type: 'object', additionalProperties: item(shape.item, 'value') };
      case 'map': {
        const key = slotOf(shape.items[0]);
        const value = item(shape.items[1], 'value');
        return key.shape?.kind === 'string' && !key.mayBeNull && !key.mayBeAbsent
          ? { type: 'object', additionalProperties: value }
          : { type: 'array', items: tupleOf([item(shape.items[0], 'key'), value]) };
      }
      case 'custom':
        return tupleOf([item(shape.item)]);
      case 'tuple':
        return tupleOf(shape.items.map(item));
      case 'struct':
        return this.struct(fieldsOf(shape.names, shape.items), hint);
      case 'union': {
        const values = shape.items.map((type, at) => item(type, shape.names[at]));
        // Two variants without a tag may have the same JSON.
        if (shape.bare) return { anyOf: values };
        const variants = values.map((value, at) => {
          const required = slotOf(shape.items[at]).mayBeAbsent ? ['type'] : ['type', 'value'];
          return objectOf({ type: enumOf([shape.names[at]]), value }, required);
        });
        return { oneOf: variants };
      }
      default:
        return PLAIN[shape.kind] ?? {};
    }
  }
}

export function fieldsOf(names: readonly string[], types: readonly AnyType[]): Field[] {
  return names.map((name, at) => [name, slotOf(types[at])]);
}
