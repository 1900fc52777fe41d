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
