/** Checks the arguments and the result of one method against its schemas. */
import { explainIssue } from '../codec/argument-issues.js';
import { type Failure, messageOf, refusal } from '../contract/errors.js';
import { boundedIssue, type Issue, MAX_ISSUES } from '../contract/issues.js';
import { type KeyPath, keyPathOf } from '../contract/key.js';
import { libraryOf } from '../contract/schema-libraries.js';
import { assertCheckable, hasSchemas } from '../contract/schema-parts.js';
import type { Method, Service } from '../contract/service.js';
import { type AnyType, shapeOf } from '../contract/shape.js';
import { describe } from '../contract/signature.js';
import type { SchemaResult, StandardSchema } from '../contract/standard-schema.js';
import { FailureError } from './failure-error.js';
import { mapSchemas, type Visitor } from './schema-values.js';
import { closeStreams } from './stream-hold.js';
import { isThenable } from './thenable.js';

type Schemas = readonly (StandardSchema | undefined)[];
type Validator = (value: unknown) => SchemaResult | PromiseLike<SchemaResult>;
type Eventually<T> = T | Promise<T>;

/** The outputs of schemas, or what is wrong. */
interface Parsed<T> {
  readonly value: T;
  readonly issues: readonly Issue[];
  /** Of all issues, of which only the first are kept. */
  readonly count: number;
}

const ISSUES_IN_DETAIL = 3;
const validators = new WeakMap<StandardSchema, Validator>();

function validatorOf(schema: StandardSchema): Validator {
  let validator = validators.get(schema);
  if (validator === undefined) {
    const props = schema['~standard'];
    const own = libraryOf(props.vendor).validatorOf?.(schema) as Validator | undefined;
    validators.set(schema, (validator = own ?? ((value) => props.validate(value))));
  }
  return validator;
}

/** For an argument that the contract lets be absent: the schema may give it a default, but cannot refuse it. */
const forAbsent = (schema: StandardSchema): Validator => {
  const keep = (result: SchemaResult): SchemaResult => (result.issues ? { value: undefined } : result);
  if (libraryOf(schema['~standard'].vendor).mayCoerceAbsent?.(schema)) return (value) => ({ value });
  return (value) => {
    const result = validatorOf(schema)(value);
    return isThenable(result) ? result.then(keep) : keep(result);
  };
};

/**
 * Runs each schema that `walk` visits once, all at the same time.
 * @param walk Returns a copy of a value with what its visitor returns. It is run once to start the schemas, and once more
 *   when all have answered.
 */
function parse<T>(
  walk: (visit: (validator: Validator, value: unknown, path: readonly unknown[]) => unknown) => T,
): Eventually<Parsed<T>> {
  const results: (SchemaResult | Promise<SchemaResult>)[] = [];
  let waits = false;
  walk((validator, value) => {
    let result = validator(value);
    if (isThenable(result)) {
      waits = true;
      // A later schema may throw, and then nothing else would handle this one's rejection.
      (result = Promise.resolve(result)).catch(() => {});
    }
    results.push(result as Eventually<SchemaResult>);
    return value;
  });
  const finish = (settled: readonly SchemaResult[]): Parsed<T> => {
    const issues: Issue[] = [];
    let [next, count] = [0, 0];
    const value = walk((_validator, given, path) => {
      const result = settled[next++];
      if (!result.issues) return result.value;
      const found = result.issues.length > 0 ? result.issues : [{ message: 'its schema refuses it' }];
      count += found.length;
      for (const { message, path: steps = [] } of found.slice(0, MAX_ISSUES - issues.length))
        issues.push(
          boundedIssue(message, [
            ...path,
            ...Array.from(steps, (step) => (typeof step === 'object' ? step.key : step)),
          ]),
        );
      return given;
    });
    return { value, issues, count };
  };
  return waits
    ? Promise.all(results as Promise<SchemaResult>[]).then(finish)
    : finish(results as SchemaResult[]);
}

/** Such as `argument user.tags[2]: Too small; argument limit: Too big`. */
function explain({ issues, count }: Parsed<unknown>, prefix?: string): string {
  const lines = issues.slice(0, ISSUES_IN_DETAIL).map((issue) => explainIssue(issue, prefix));
  if (count > lines.length) lines.push(`and ${count - lines.length} more`);
  return lines.join('; ');
}

function invalid(parsed: Parsed<unknown>): FailureError {
  return new FailureError({
    ...refusal('BAD_ARGUMENTS', explain(parsed)),
    issues: parsed.issues,
  });
}

function failedSchema(cause: unknown): never {
  throw new FailureError(
    refusal('HANDLER_FAILED', `a schema of its arguments threw: ${messageOf(cause)}`, cause),
  );
}

function isSameKey(one: unknown, other: unknown): boolean {
  if (one instanceof Date) return other instanceof Date && Object.is(one.getTime(), other.getTime());
  if (!(one instanceof Uint8Array)) return Object.is(one, other);
  return (
    other instanceof Uint8Array && one.length === other.length && one.every((byte, at) => byte === other[at])
  );
}

/** Its methods throw `FailureError`, or return a promise that rejects with one. */
export class Validation {
  private readonly key: KeyPath | undefined;
  private readonly checksResult: boolean;

  constructor(
    private readonly method: Method,
    label: string,
    private readonly schemas: Schemas,
  ) {
    this.key = method.shardBy && keyPathOf(method, label);
    this.checksResult = hasSchemas(method.result);
  }

  /** Parses the arguments, runs the handler with the outputs, and checks its result. */
  around(args: readonly unknown[], run: (parsed: unknown[], hasWaited: boolean) => unknown): unknown {
    const parsed = this.parseArguments(args);
    if (parsed instanceof Promise) return parsed.then((outputs) => this.checkResult(run(outputs, true)));
    return this.checkResult(run(parsed, false));
  }

  /** Leaves `args` as they are, because interceptors and the records of a stateful call keep them. */
  parseArguments(args: readonly unknown[]): Eventually<unknown[]> {
    const { args: types, names } = this.method;
    let key: unknown;
    let parsed;
    try {
      key = this.key?.read(args);
      parsed = parse((visit) => {
        const visitPart: Visitor = (schema, value, path) => visit(validatorOf(schema), value, path);
        return types.map((type, at) => {
          const [schema, value, path] = [this.schemas[at], args[at], [names?.[at] ?? at]];
          if (schema === undefined) return mapSchemas(type, value, path, visitPart);
          if (value === null && isNullable(type)) return value;
          return visit(value === undefined ? forAbsent(schema) : validatorOf(schema), value, path);
        });
      });
    } catch (thrown) {
      failedSchema(thrown);
    }
    return parsed instanceof Promise
      ? parsed.then((settled) => this.accept(settled, key), failedSchema)
      : this.accept(parsed, key);
  }

  /** A result is sent as the handler gave it. It may hold a schema's output, which must not be transformed again. */
  checkResult(result: unknown): unknown {
    if (!this.checksResult) return result;
    if (isThenable(result)) return Promise.resolve(result).then((value) => this.checkResult(value));
    const type = this.method.result;
    const refuse = (detail: string, cause?: unknown): never => {
      closeStreams([type], [result]);
      throw new FailureError({ code: 'BAD_REPLY', outcome: 'executed', detail, cause } satisfies Failure);
    };
    const accept = (parsed: Parsed<unknown>): unknown =>
      parsed.count > 0 ? refuse(explain(parsed, '')) : result;
    const threw = (cause: unknown): never =>
      refuse(`the result could not be checked: ${messageOf(cause)}`, cause);
    let parsed;
    try {
      parsed = parse((visit) =>
        mapSchemas(type, result, ['the result'], (schema, value, path) =>
          visit(validatorOf(schema), value, path),
        ),
      );
    } catch (thrown) {
      return threw(thrown);
    }
    return parsed instanceof Promise ? parsed.then(accept, threw) : accept(parsed);
  }

  private accept(parsed: Parsed<unknown[]>, key: unknown): unknown[] {
    if (parsed.count > 0) throw invalid(parsed);
    if (this.key === undefined || this.keeps(key, parsed.value)) return parsed.value;
    // The caller has chosen the shard by the key that it sent, and the output's may belong to another.
    const [at, ...steps] = this.method.shardBy!;
    const message =
      'it is the shard key, which its schema must not change: send it as the schema would leave it';
    const issues = [{ message, path: [this.method.names?.[at as number] ?? at, ...steps] }];
    throw invalid({ value: undefined, issues, count: 1 });
  }

  private keeps(key: unknown, outputs: readonly unknown[]): boolean {
    try {
      return isSameKey(key, this.key!.read(outputs));
    } catch {
      // The output has another shape, in which the path to the key leads nowhere.
      return false;
    }
  }
}

function isNullable(type: AnyType): boolean {
  const shape = shapeOf(type);
  return shape.kind === 'nullable' || (shape.kind === 'optional' && isNullable(shape.item));
}

/**
 * Returns nothing for a method without schemas. Throws if some of its rules would be skipped, or applied twice.
 * @param schemas Those that came with the handlers.
 */
export function validationOf(service: Service, name: string, schemas: Schemas = []): Validation | undefined {
  const method = service.methods[name];
  const label = `${service.name}.${name}`;
  if (method.validated && schemas.every((schema) => schema === undefined)) {
    throw new TypeError(
      `${label} is validated, and its handlers came without schemas for it. Serve what implement(Contract, ` +
        `handlers, { schemas: { ${name}: [...] } }) returns. For a generated contract, use the module generated with it.`,
    );
  }
  return checksOf(method, label, schemas);
}

/** Only the schemas that are in the contract, as for a mock: those of a validated method are with its real handlers. */
export function contractValidationOf(service: Service, name: string): Validation | undefined {
  return checksOf(service.methods[name], `${service.name}.${name}`, []);
}

function checksOf(method: Method, label: string, schemas: Schemas): Validation | undefined {
  const areGiven = schemas.some((schema) => schema !== undefined);
  if (!areGiven && !describe(method).needsCode) return undefined;
  const types = [...method.args, method.result];
  for (const type of types) assertCheckable(type, label);
  const twice = schemas.findIndex((schema, at) => schema !== undefined && hasSchemas(types[at]));
  if (twice >= 0)
    throw new TypeError(`Argument ${twice} of ${label} has a t.schema, so it cannot have another in schemas`);
  return areGiven || types.some(hasSchemas) ? new Validation(method, label, schemas) : undefined;
}
