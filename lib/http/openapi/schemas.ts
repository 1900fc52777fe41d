/**
 * JSON Schemas of the form in which values are written. That form is accepted too, so one schema serves requests and
 * replies, and a generated client can send back what it got.
 */
import type { JsonSchema, Subschema } from '../../contract/json-schema.js';
import type { AnyType, Literal, Shape } from '../../contract/shape.js';
import { descriptionOf } from './comment.js';
import { Names } from './names.js';
import { keywordsOf, restOf, type Rules } from './rules.js';
import { type Slot, slotOf } from './slot.js';

export type Schema = Readonly<Record<string, unknown>>;
export type Field = readonly [name: string, slot: Slot];

const NULL: Schema = { type: 'null' };
const JSON_SHAPE: Shape = { kind: 'json' };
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

/** A schema with the rules about the value itself. Where both have a bound, the tighter one stays. */
function withRules(schema: Schema, rules: Rules | undefined): Schema {
  if (rules === undefined) return schema;
  const merged = { ...schema, ...keywordsOf(rules.only) };
  for (const [keyword, own] of Object.entries(schema)) {
    const tighter = keyword.startsWith('min') ? Math.max : Math.min;
    if (/^m(in|ax)/.test(keyword)) merged[keyword] = tighter(own as number, merged[keyword] as number);
  }
  return merged;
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
  private readonly open = new Set<object>();
  private readonly keys = new Map<object, Map<string, object>>();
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
    const notes = slot.rules?.notesFor(slot.shape);
    return described(
      { ...(slot.mayBeNull ? orNull(schema) : schema), ...notes },
      slot.doc ?? slot.rules?.description,
    );
  }

  /** It allows other properties, because a later version of the contract may add some. */
  struct(fields: readonly Field[], hint: string): Schema {
    const live = fields.filter(([, slot]) => slot.shape !== undefined || slot.mayBeNull);
    return objectOf(
      Object.fromEntries(live.map(([name, slot]) => [name, this.present(slot, `${hint}.${name}`)])),
      live.flatMap(([name, slot]) => (slot.mayBeAbsent ? [] : name)),
    );
  }

  private use(shape: Shape, { named, rules: given }: Slot, hint: string): Schema {
    this.parts++;
    const rules = given?.about(shape);
    const key = this.keyOf(named ?? shape, rules);
    const build = (name: string): Schema => described(this.expand(shape, name, rules), named?.notes?.doc);
    if (named !== undefined) return this.component(key, named.notes!.name!, build);
    if ('names' in shape || this.open.has(key) || this.references.has(key))
      return this.component(key, hint, build);
    const before = this.parts;
    this.open.add(key);
    const schema = this.expand(shape, hint, rules);
    this.open.delete(key);
    if (!this.references.has(key) && this.parts - before <= MAX_INLINE_PARTS) return schema;
    this.parts = before;
    return this.component(key, hint, () => schema);
  }

  /** A type is another component with other rules, which must not show where they do not hold. */
  private keyOf(type: object, rules: Rules | undefined): object {
    if (rules === undefined) return type;
    const keys = this.keys.get(type) ?? this.keys.set(type, new Map()).get(type)!;
    const { identity } = rules;
    return keys.get(identity) ?? keys.set(identity, {}).get(identity)!;
  }

  /** For what travels as JSON, of which only its rules say anything. */
  private json(rules: Rules, hint: string): Schema {
    const part = (each: Subschema | undefined, step: string | number): Schema | false | undefined =>
      each && this.present({ shape: JSON_SHAPE, rules: rules.at(each) }, `${hint}.${step}`);
    const schemaOf = (each: JsonSchema): Schema => ({
      type: each.type,
      ...keywordsOf(each),
      prefixItems: each.prefixItems?.map(part),
      items: part(each.items, 'item'),
      properties:
        each.properties &&
        Object.fromEntries(Object.entries(each.properties).map(([name, value]) => [name, part(value, name)])),
      required: each.properties && each.required?.length ? [...new Set(each.required)] : undefined,
      additionalProperties: each.type === 'object' ? part(restOf(each), 'value') : undefined,
    });
    const { alternatives } = rules;
    const literals = alternatives.map((each) => each.enum?.[0]);
    if (literals.every((value) => Object(value) !== value && value !== undefined && value !== null))
      return enumOf(literals as Literal[]);
    return alternatives.length === 1 ? schemaOf(rules.only) : { anyOf: alternatives.map(schemaOf) };
  }

  private expand(shape: Shape, hint: string, rules: Rules | undefined): Schema {
    const item = (type: AnyType, step: string | number = 'item', inner?: Rules): Schema =>
      this.item(slotOf(type, inner), `${hint}.${step}`);
    switch (shape.kind) {
      case 'f32':
      case 'f64': {
        const number = { type: 'number', format: shape.kind === 'f32' ? 'float' : 'double' };
        if (rules !== undefined)
          return withRules(rules.only.type === 'integer' ? { type: 'integer' } : number, rules);
        return { anyOf: [number, this.component(NOT_FINITE, 'shardrpc.NotFinite', () => NOT_FINITE)] };
      }
      case 'enum':
        return enumOf(shape.values);
      // The items of a set may be objects that look alike, so it has no `uniqueItems`.
      case 'set':
      case 'array': {
        const { items, prefixItems = [] } = rules?.only ?? {};
        const each = rules?.at(prefixItems.length === 0 ? items : { anyOf: [...prefixItems, items ?? true] });
        const least = 'nonEmpty' in shape && { minItems: 1 };
        return withRules({ type: 'array', items: item(shape.item, 'item', each), ...least }, rules);
      }
      case 'record': {
        const { properties, patternProperties, additionalProperties, propertyNames } = rules?.only ?? {};
        const each = (properties ?? patternProperties) ? undefined : rules?.at(additionalProperties);
        const keys = rules?.at(propertyNames as Subschema | undefined)?.about(JSON_SHAPE);
        const isLimited = keys !== undefined && Object.keys(keywordsOf(keys.only)).length > 0;
        const names = isLimited && { propertyNames: this.json(keys, `${hint}.key`) };
        return withRules(
          { type: 'object', additionalProperties: item(shape.item, 'value', each), ...names },
          rules,
        );
      }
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
        return tupleOf(
          shape.items.map((type, at) => item(type, at, rules?.at(rules.only.prefixItems?.[at]))),
        );
      case 'struct':
        return this.struct(fieldsOf(shape.names, shape.items, rules), hint);
      case 'union': {
        const values = shape.items.map((type, at) => item(type, shape.names[at], rules?.forVariant));
        // Two variants without a tag may have the same JSON.
        if (shape.bare) return { anyOf: values };
        const variants = values.map((value, at) => {
          const required = slotOf(shape.items[at]).mayBeAbsent ? ['type'] : ['type', 'value'];
          return objectOf({ type: enumOf([shape.names[at]]), value }, required);
        });
        return { oneOf: variants };
      }
      default:
        if (shape.kind === 'json' && rules !== undefined) return this.json(rules, hint);
        return withRules(PLAIN[shape.kind] ?? {}, rules);
    }
  }
}

export function fieldsOf(names: readonly string[], types: readonly AnyType[], rules?: Rules): Field[] {
  return names.map((name, at) => [name, slotOf(types[at], rules?.property(name))]);
}
