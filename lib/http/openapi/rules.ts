/**
 * What a JSON Schema adds to the schema of a wire type. It describes values in JavaScript, which are not always those in
 * our JSON, so a rule is taken only where both have the same kind of value. A rule that is left out makes nothing untrue.
 */
import { type JsonSchema, JsonSchemaDocument, kindOf, type Subschema } from '../../contract/json-schema.js';
import { type Shape, shapeOf } from '../../contract/shape.js';

const NUMBERS = ['i8', 'u8', 'i16', 'u16', 'i32', 'u32', 'f32', 'f64'];
/** By the kind of a wire type, that of the values in JSON Schema. */
const KINDS: Readonly<Record<string, string | undefined>> = {
  ...Object.fromEntries(NUMBERS.map((kind) => [kind, 'number'])),
  ...{
    string: 'string',
    bool: 'boolean',
    array: 'array',
    tuple: 'array',
    struct: 'object',
    record: 'object',
  },
};

const KEYWORDS: Readonly<Record<string, readonly string[] | undefined>> = {
  string: ['minLength', 'maxLength', 'pattern', 'format', 'contentEncoding', 'contentMediaType', 'enum'],
  number: ['minimum', 'maximum', 'exclusiveMinimum', 'exclusiveMaximum', 'multipleOf', 'enum'],
  boolean: ['enum'],
  array: ['minItems', 'maxItems', 'uniqueItems'],
  object: ['minProperties', 'maxProperties'],
};

/** Validators compile a pattern with the flag `u`, which is stricter about escapes. */
function isPortable(pattern: unknown): boolean {
  try {
    return new RegExp(pattern as string, 'u').unicode;
  } catch {
    return false;
  }
}

/** The rules of an alternative that concern the value itself, and not its parts. */
export function keywordsOf(schema: JsonSchema): Record<string, unknown> {
  const names = KEYWORDS[kindOf(schema) ?? ''] ?? [];
  const kept = names.filter((name) => name in schema && (name !== 'pattern' || isPortable(schema.pattern)));
  return Object.fromEntries(kept.map((name) => [name, schema[name]]));
}

/** What an object's other properties may be. Those that match a pattern have rules of their own, which are left out. */
export function restOf({ patternProperties, additionalProperties = true }: JsonSchema): Subschema {
  return patternProperties === undefined ? additionalProperties : true;
}

const documents = new WeakMap<object, JsonSchemaDocument>();

/** The part of a JSON Schema that is about one place. */
export class Rules {
  private constructor(
    private readonly document: JsonSchemaDocument,
    private readonly part: Subschema,
    readonly alternatives = document.alternativesOf(part),
  ) {}

  static of(jsonSchema: object): Rules {
    if (!documents.has(jsonSchema))
      documents.set(jsonSchema, new JsonSchemaDocument(jsonSchema as JsonSchema));
    return new Rules(documents.get(jsonSchema)!, jsonSchema as JsonSchema);
  }

  /** The one alternative, once `about` has left no other. */
  get only(): JsonSchema {
    return this.alternatives[0];
  }

  /** The same for rules that say the same. */
  get identity(): string {
    const text = JSON.stringify(
      this.alternatives.map((each) => ({ ...each, $schema: 0, $defs: 0, 'x-optional': 0 })),
    );
    return text.includes('"$ref"') ? text + JSON.stringify(this.document.root) : text;
  }

  get description(): string | undefined {
    const { description } = this.annotations;
    return typeof description === 'string' ? description : undefined;
  }

  /** The same, without what is said of the union as a whole. */
  get forVariant(): Rules {
    return new Rules(this.document, true, this.alternatives);
  }

  at(part: Subschema | undefined): Rules | undefined {
    return part === undefined ? undefined : new Rules(this.document, part);
  }

  property(name: string): Rules | undefined {
    const { properties = {} } = this.only;
    return Object.hasOwn(properties, name) ? this.at(properties[name]) : undefined;
  }

  /** `default`, `examples` and `deprecated`. Only a primitive is sure to have the same JSON for us. */
  notesFor({ kind }: Shape): Record<string, unknown> {
    const { default: given, examples, deprecated } = this.annotations;
    const fits = (value: unknown): boolean =>
      kind === 'json' || (Object(value) !== value && (kind === 'enum' || typeof value === KINDS[kind]));
    return {
      ...(given !== undefined && fits(given) && { default: given }),
      ...(Array.isArray(examples) && examples.every(fits) && { examples }),
      ...(deprecated === true && { deprecated }),
    };
  }

  /** Those that hold for every value of this shape, if that can be told. */
  about(shape: Shape): Rules | undefined {
    const { document, part } = this;
    const present = this.alternatives.filter((each) => kindOf(each) !== 'undefined');
    if (shape.kind === 'union') return shape.bare ? this : undefined;
    if (shape.kind === 'json') {
      const areKnown = present.every((each) => each.type !== undefined && each['x-native'] === undefined);
      return areKnown && present.length > 0 ? new Rules(document, part, present) : undefined;
    }
    const kind = KINDS[shape.kind];
    let found = present.filter((each) => [kind, undefined].includes(kindOf(each)));
    if (found.length > 1 && shape.kind === 'struct') found = found.filter((each) => this.mayBe(each, shape));
    const isOne = kind !== undefined && found.length === 1 && kindOf(found[0]) === kind;
    return isOne ? new Rules(document, part, found) : undefined;
  }

  private get annotations(): JsonSchema {
    const present = this.alternatives.filter((each) => !['undefined', 'null'].includes(kindOf(each)!));
    const isOne = present.length === 1 || present.every((each) => each.enum !== undefined);
    return { ...(isOne && present[0]), ...(typeof this.part === 'object' && this.part) };
  }

  /** Whether an alternative has the keys and the tags of one variant of a union. */
  private mayBe({ properties }: JsonSchema, { names, items }: Extract<Shape, { names: unknown }>): boolean {
    if (properties === undefined || Object.keys(properties).length !== names.length) return false;
    return names.every((name, at) => {
      if (!Object.hasOwn(properties, name)) return false;
      const field = shapeOf(items[at]);
      if (field.kind !== 'enum') return true;
      const alternatives = this.document.alternativesOf(properties[name]);
      return alternatives.some((each) => field.values.includes(each.enum?.[0] as string) || !each.enum);
    });
  }
}
