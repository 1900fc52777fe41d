/**
 * Derives the wire type of a `t.schema` from the JSON Schema of its input. It reads only the structure, so that a rule
 * can be tightened or loosened without changing the wire: every number is an `f64`, for one.
 */
import { messageOf } from './errors.js';
import { type JsonSchema, JsonSchemaDocument, kindOf, type Subschema } from './json-schema.js';
import type { AnyType, LazyShape, Literal, Notes } from './shape.js';
import { assertStandardSchema, jsonSchemaOf, type StandardSchema } from './standard-schema.js';

type Fields = Record<string, AnyType>;

/** What it needs of `t`, which imports this file. */
export interface TypeBuilders
  extends
    Record<
      'bool' | 'f64' | 'i64' | 'u64' | 'string' | 'bytes' | 'date' | 'json' | 'void' | 'retired',
      AnyType
    >,
    Record<'array' | 'record' | 'optional' | 'nullable', (item: AnyType) => AnyType>,
    Record<'struct' | 'oneOf', (fields: Fields) => AnyType> {
  tuple(...items: AnyType[]): AnyType;
  enum(...values: Literal[]): AnyType;
  lazy(resolve: () => AnyType): AnyType;
  describe(type: AnyType, notes: Notes): AnyType;
}

const LEAVES = new Map([
  ['boolean', 'bool'],
  ['number', 'f64'],
  ['string', 'string'],
  ['bigint', 'i64'],
  ['uint64', 'u64'],
  ['Date', 'date'],
  ['Uint8Array', 'bytes'],
] as const) as ReadonlyMap<string | undefined, 'bool' | 'f64' | 'string' | 'i64' | 'u64' | 'date' | 'bytes'>;

const ADVICE = new Map([
  ['Map', 'Use a record, or put the schema inside: t.map(t.string, t.schema(Value)).'],
  ['Set', 'Use an array, or put the schema inside: t.set(t.schema(Item)).'],
  ['function', 'Pass it as an argument of its own, with t.callback.'],
  ...['File', 'Blob'].map((name) => [name, 'Take an instance of Uint8Array.'] as const),
]);
const OTHER_ADVICE = 'Let the schema take plain data, and make the value in a transform.';
// Only intersections of recursive schemas can go on for ever.
const MAX_DEPTH = 200;

function isLiteral(schema: JsonSchema): boolean {
  return schema.enum !== undefined && ['string', 'number', 'boolean'].includes(kindOf(schema)!);
}

class Derivation {
  private readonly types = new Map<JsonSchema, AnyType>();
  private readonly names = new Map<JsonSchema, string>();
  private readonly seenInJson = new Set<JsonSchema>();

  constructor(
    private readonly document: JsonSchemaDocument,
    private readonly t: TypeBuilders,
  ) {
    for (const [name, part] of Object.entries((document.root.$defs ?? {}) as Record<string, Subschema>)) {
      const alternatives = document.alternativesOf(part);
      // zod and valibot number the definitions that have no name of the user's.
      if (alternatives.length === 1 && !/^(__schema)?\d+$/.test(name)) this.names.set(alternatives[0], name);
    }
  }

  typeOf(part: Subschema, path: readonly string[], mayBeAbsent = false): AnyType {
    const { t } = this;
    if (path.length > MAX_DEPTH) throw new TypeError('it nests without end');
    const all = this.document.alternativesOf(part);
    const kinds = all.map(kindOf);
    const present = all.filter((_, at) => kinds[at] !== 'null' && kinds[at] !== 'undefined');
    const isOptional = mayBeAbsent || kinds.includes('undefined');
    if (present.length === 0 && !kinds.includes('null'))
      return all.length > 0 || isOptional ? t.retired : t.json;
    let type = present.length === 0 ? t.void : this.unionOf(present, path);
    if (kinds.includes('null') && type !== t.json) type = t.nullable(type);
    return isOptional ? t.optional(type) : type;
  }

  private unionOf(alternatives: readonly JsonSchema[], path: readonly string[]): AnyType {
    const { t } = this;
    const others = alternatives.filter((each) => !isLiteral(each));
    const literals = alternatives.filter(
      (each) => isLiteral(each) && !others.some((other) => kindOf(other) === kindOf(each)),
    );
    const variants = new Map<AnyType, string>();
    for (const each of alternatives) {
      if (each === literals[0])
        variants.set(t.enum(...new Set(literals.map((literal) => literal.enum![0] as Literal))), 'enum');
      else if (!isLiteral(each)) variants.set(this.plainTypeOf(each, path), this.variantNameOf(each));
    }
    if (variants.size === 1) return [...variants.keys()][0];
    const fields: Fields = {};
    for (const [type, wanted] of variants) {
      let name = wanted;
      for (let number = 2; Object.hasOwn(fields, name); number++) name = `${wanted} ${number}`;
      fields[name] = type;
    }
    return t.oneOf(fields);
  }

  /** Peers compare these. With its tag in the name, a variant that has moved is a mismatch and is never misread. */
  private variantNameOf(schema: JsonSchema): string {
    for (const [key, part] of Object.entries(schema.properties ?? {})) {
      const [tag, ...more] = this.document.alternativesOf(part);
      if (tag && isLiteral(tag) && more.length === 0 && schema.required?.includes(key))
        return `${key}=${String(tag.enum![0])}`;
    }
    return kindOf(schema) ?? 'json';
  }

  private plainTypeOf(schema: JsonSchema, path: readonly string[]): AnyType {
    const { t, types } = this;
    const kind = kindOf(schema);
    if (LEAVES.has(kind)) return t[LEAVES.get(kind)!];
    if (schema['x-native'] !== undefined)
      throw new TypeError(`${placeOf(path)} is of the type ${kind}. ${ADVICE.get(kind!) ?? OTHER_ADVICE}`);
    if (kind !== 'array' && kind !== 'object') return t.json;
    if (!types.has(schema)) {
      // A recursive schema gets this for itself.
      types.set(
        schema,
        t.lazy(() => types.get(schema)!),
      );
      const type = kind === 'array' ? this.listOf(schema, path) : this.objectOf(schema, path);
      const name = this.names.get(schema);
      types.set(schema, name === undefined || type === t.json ? type : t.describe(type, { name }));
    }
    return types.get(schema)!;
  }

  private listOf(schema: JsonSchema, path: readonly string[]): AnyType {
    const { prefixItems, items, minItems = Infinity } = schema;
    const isLikeTheRest = (item: Subschema): boolean => JSON.stringify(item) === JSON.stringify(items);
    if (prefixItems === undefined || (items && prefixItems.every(isLikeTheRest)))
      return this.t.array(this.typeOf(items ?? true, [...path, '[]']));
    if (items) return this.jsonFor(schema, path, 'a tuple with a rest');
    return this.t.tuple(
      ...prefixItems.map((item, at) => this.typeOf(item, [...path, `[${at}]`], at >= minItems)),
    );
  }

  private objectOf(schema: JsonSchema, path: readonly string[]): AnyType {
    const { properties, patternProperties, additionalProperties: rest, required = [] } = schema;
    if (patternProperties !== undefined || (properties !== undefined && rest))
      return this.jsonFor(schema, path, 'an object that keeps unknown keys');
    if (properties === undefined) return this.t.record(this.typeOf(rest ?? true, [...path, '[]']));
    const fieldOf = ([key, part]: [string, Subschema]): [string, AnyType] => {
      const type = this.typeOf(part, [...path, `.${key}`], !required.includes(key));
      return [key, required.includes(key) ? this.keepingKey(type) : type];
    };
    return this.t.struct(Object.fromEntries(Object.entries(properties).map(fieldOf)));
  }

  /** An optional field that is `undefined` arrives without its key, which a schema may require even so. */
  private keepingKey(type: AnyType): AnyType {
    const { t } = this;
    if (type === t.retired) return t.void;
    return type.kind === 'optional'
      ? t.oneOf({ value: (type as AnyType & { item: AnyType }).item, undefined: t.void })
      : type;
  }

  /** `t.json`, which loses nothing of a value as long as all of it is JSON. */
  private jsonFor(part: Subschema, path: readonly string[], container: string): AnyType {
    for (const schema of this.document.alternativesOf(part)) {
      if (this.seenInJson.has(schema)) continue;
      this.seenInJson.add(schema);
      const native = schema['x-native'];
      if (native !== undefined && native !== 'undefined') {
        throw new TypeError(
          `${placeOf(path)} is of the type ${native}, inside ${container}, which travels as JSON. ` +
            'Declare all the parts of that, or take a string here.',
        );
      }
      const {
        properties = {},
        patternProperties = {},
        prefixItems = [],
        items,
        additionalProperties,
      } = schema;
      for (const [key, each] of Object.entries(properties))
        this.jsonFor(each, [...path, `.${key}`], container);
      for (const each of [...prefixItems, items, additionalProperties, ...Object.values(patternProperties)])
        if (each !== undefined) this.jsonFor(each, [...path, '[]'], container);
    }
    return this.t.json;
  }
}

function placeOf(path: readonly string[]): string {
  return `value${path.join('')}`;
}

const derived = new WeakMap<StandardSchema, AnyType>();

export function schemaType(schema: unknown, t: TypeBuilders): AnyType {
  assertStandardSchema(schema, 'The argument of t.schema()');
  let type = derived.get(schema);
  if (type !== undefined) return type;
  try {
    const jsonSchema = jsonSchemaOf(schema);
    const wire = new Derivation(new JsonSchemaDocument(jsonSchema), t).typeOf(jsonSchema, []);
    // Codecs and signatures see through a lazy type.
    type = Object.freeze({
      kind: 'lazy',
      resolve: () => wire,
      notes: { jsonSchema },
      schema,
    } satisfies LazyShape);
  } catch (cause) {
    throw new TypeError(`t.schema() cannot send this schema: ${messageOf(cause)}`, { cause });
  }
  derived.set(schema, type);
  return type;
}
