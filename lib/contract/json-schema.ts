/** JSON Schema, draft 2020-12, as far as the libraries of schemas write it. */

export interface JsonSchema {
  readonly [keyword: string]: unknown;
  readonly $ref?: string;
  readonly type?: string | readonly string[];
  readonly const?: unknown;
  readonly enum?: readonly unknown[];
  readonly anyOf?: readonly Subschema[];
  readonly oneOf?: readonly Subschema[];
  readonly allOf?: readonly Subschema[];
  readonly not?: Subschema;
  readonly items?: Subschema;
  readonly prefixItems?: readonly Subschema[];
  readonly minItems?: number;
  readonly properties?: Readonly<Record<string, Subschema>>;
  readonly patternProperties?: Readonly<Record<string, Subschema>>;
  readonly additionalProperties?: Subschema;
  readonly required?: readonly string[];
  /** Ours, for a value that JSON lacks: the name of its class, or `bigint`, `uint64`, `undefined` and the like. */
  readonly 'x-native'?: string;
  /** Ours: it takes `undefined` too. */
  readonly 'x-optional'?: true;
}

export type Subschema = JsonSchema | boolean;

export function assertJsonSchema(value: unknown, subject: string): void {
  const isObject = typeof value === 'object' && value !== null && !Array.isArray(value);
  // zod gives a JSON Schema a `~standard` too, but no methods.
  if (!isObject || 'parse' in value || Object.keys(value).includes('~standard'))
    throw new TypeError(`${subject} must be a JSON Schema as plain data, such as { minLength: 1 }`);
}

/** Keywords that say nothing of which values fit. */
const ANNOTATIONS = /^(\$|x-optional$|(title|description|default|examples|deprecated|readOnly|id)$)/;
const COMBINATORS = ['anyOf', 'oneOf', 'allOf'];

/** Whether any JSON value fits. */
export function isUnconstrained(schema: JsonSchema): boolean {
  return Object.keys(schema).every((keyword) => ANNOTATIONS.test(keyword));
}

/** Of an alternative: its `x-native` or its `type`, with `number` for `integer`. */
export function kindOf(schema: JsonSchema): string | undefined {
  return schema['x-native'] ?? (schema.type === 'integer' ? 'number' : (schema.type as string | undefined));
}

/** What fits both. Of two rules with one keyword it keeps one, and so may allow more. */
function intersect(one: JsonSchema, other: JsonSchema): JsonSchema[] {
  if (isUnconstrained(one) || isUnconstrained(other)) return [isUnconstrained(one) ? other : one];
  if (new Set([kindOf(one), kindOf(other), undefined]).size > 2) return [];
  const both = { ...one, ...other };
  const join = (first?: Subschema, second?: Subschema): Subschema | undefined =>
    first === undefined || second === undefined ? (first ?? second) : { allOf: [first, second] };
  if (one.items !== undefined) both.items = join(one.items, other.items);
  if (one.properties && other.properties) {
    const [ours, theirs] = [one.properties, other.properties].map((each) => new Map(Object.entries(each)));
    const names = new Set([...ours.keys(), ...theirs.keys()]);
    both.properties = Object.fromEntries(
      [...names].map((name) => [name, join(ours.get(name), theirs.get(name))!]),
    );
    both.required = [...(one.required ?? []), ...(other.required ?? [])];
  }
  // Each side of an intersection keeps the keys that it allows.
  if (one.additionalProperties)
    both.additionalProperties = other.additionalProperties ? true : one.additionalProperties;
  return [both];
}

const UNDEFINED: JsonSchema = { 'x-native': 'undefined' };
const ANYTHING: JsonSchema = {};

/** A JSON Schema with the definitions that its parts refer to. */
export class JsonSchemaDocument {
  private readonly known = new Map<JsonSchema, readonly JsonSchema[]>();

  constructor(readonly root: JsonSchema) {}

  /**
   * The forms that a value may have, each with at most one `type`, and without `$ref`, `anyOf`, `oneOf` and `allOf`. A part
   * always gives the same objects, so a recursive schema is a cycle of them.
   */
  alternativesOf(part: Subschema): readonly JsonSchema[] {
    if (typeof part === 'boolean') return part ? [ANYTHING] : [];
    let alternatives = this.known.get(part);
    if (alternatives === undefined) {
      // A union that has itself as a member gains nothing by that.
      this.known.set(part, []);
      this.known.set(part, (alternatives = this.expand(part)));
    }
    return alternatives;
  }

  /** A reference to anything but a part of this document allows any value. */
  target(reference: string): Subschema {
    if (!/^#(\/|$)/.test(reference)) return true;
    const steps = reference.split('/').slice(1);
    const follow = (at: unknown, step: string): unknown =>
      (at as JsonSchema | undefined)?.[step.replaceAll('~1', '/').replaceAll('~0', '~')];
    return (steps.reduce(follow, this.root) as Subschema | undefined) ?? true;
  }

  private expand(part: JsonSchema): readonly JsonSchema[] {
    const of = (each: Subschema): readonly JsonSchema[] => this.alternativesOf(each);
    const { $ref, anyOf, oneOf, allOf = [], not } = part;
    const isNever = not === true || (typeof not === 'object' && Object.keys(not).length === 0);
    const own = Object.fromEntries(
      Object.entries(part).filter(([key]) => key !== '$ref' && !COMBINATORS.includes(key)),
    );
    const conditions = [
      isNever ? [] : splitByType(own),
      ...($ref === undefined ? [] : [of(this.target($ref))]),
      ...[anyOf, oneOf].flatMap((members) => (members === undefined ? [] : [members.flatMap(of)])),
      ...allOf.map(of),
    ];
    const found = conditions.reduce((left, right) =>
      left.flatMap((one) => right.flatMap((other) => intersect(one, other))),
    );
    return [...new Set(part['x-optional'] ? [...found, UNDEFINED] : found)];
  }
}

function splitByType(schema: JsonSchema): readonly JsonSchema[] {
  const literals = 'const' in schema ? [schema.const] : schema.enum;
  if (literals === undefined || schema['x-native'] !== undefined)
    return typeof schema.type === 'object' ? schema.type.map((type) => ({ ...schema, type })) : [schema];
  const typeOf = (value: unknown): string =>
    value === null ? 'null' : Array.isArray(value) ? 'array' : typeof value;
  // One alternative for each, as an `enum` of one, which keeps them in order.
  return literals.map((value) => ({ ...schema, type: typeOf(value), enum: [value] }));
}
