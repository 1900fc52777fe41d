/** The part of Standard Schema and of Standard JSON Schema (standardschema.dev) that this package uses. */
import type { JsonSchema } from './json-schema.js';
import { libraryOf } from './schema-libraries.js';

export interface SchemaIssue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

export type SchemaResult<Output = unknown> =
  { readonly value: Output; readonly issues?: undefined } | { readonly issues: readonly SchemaIssue[] };

/** A schema of zod, valibot or any other library that implements Standard Schema. */
export interface StandardSchema<Input = unknown, Output = Input> {
  readonly '~standard': {
    readonly version: 1;
    readonly vendor: string;
    readonly validate: (value: unknown) => SchemaResult<Output> | Promise<SchemaResult<Output>>;
    readonly types?: { readonly input: Input; readonly output: Output } | undefined;
  };
}

/** One that can also give its JSON Schema. */
export interface StandardJsonSchema<Input = unknown, Output = Input> {
  readonly '~standard': {
    readonly version: 1;
    readonly vendor: string;
    readonly types?: { readonly input: Input; readonly output: Output } | undefined;
    readonly jsonSchema: {
      readonly input: (options: {
        readonly target: string;
        readonly libraryOptions?: Record<string, unknown> | undefined;
      }) => Record<string, unknown>;
    };
  };
}

export function assertStandardSchema(value: unknown, subject: string): asserts value is StandardSchema {
  const props = (value as Partial<StandardSchema> | null | undefined)?.['~standard'];
  if (props?.version !== 1 || typeof props.validate !== 'function')
    throw new TypeError(`${subject} must be a Standard Schema, such as one of zod or valibot`);
}

/**
 * The JSON Schema of what a schema takes, as plain data. Where the library tells, a part that JSON Schema cannot
 * express, such as a date, is marked as `JsonSchema` describes. Throws if the schema can give none.
 */
export function jsonSchemaOf(schema: StandardSchema | StandardJsonSchema): JsonSchema {
  const { vendor, jsonSchema } = schema['~standard'] as Partial<StandardJsonSchema['~standard']>;
  const { options: libraryOptions, advice } = libraryOf(vendor);
  if (typeof jsonSchema?.input !== 'function')
    throw new TypeError(`This schema of ${vendor} cannot give a JSON Schema. ${advice}`);
  const given = jsonSchema.input({ target: 'draft-2020-12', libraryOptions });
  const withoutBigints = (_key: string, value: unknown): unknown =>
    typeof value === 'bigint' ? undefined : value;
  return JSON.parse(JSON.stringify(given, withoutBigints)) as JsonSchema;
}
