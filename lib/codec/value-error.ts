import { type Failure, messageOf, type Outcome, quote, type RpcErrorCode } from '../contract/errors.js';

/** A value or a payload does not fit its type. Each enclosing codec adds a step to `path` as it rethrows. */
export class ValueError extends Error {
  /** The way to the bad value, outermost step first, such as `['argument user', '.tags', '[2]']`. */
  readonly path: string[] = [];

  /** @param overLimit The value is valid, but larger or deeper than a limit allows. */
  constructor(
    message: string,
    readonly overLimit = false,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }

  /** Such as `argument user.tags[2]: expected a string, got the number 7`. */
  explain(): string {
    const { path } = this;
    const steps = path.length > 16 ? [...path.slice(0, 8), ' ... ', ...path.slice(-8)] : path;
    return steps.length === 0 ? this.message : `${steps.join('')}: ${this.message}`;
  }
}

/** Wraps any other error, such as one from a getter or a `t.custom` conversion, as the cause of a `ValueError`. */
export function toValueError(thrown: unknown): ValueError {
  return thrown instanceof ValueError ? thrown : new ValueError(messageOf(thrown), false, { cause: thrown });
}

/** A reference has the right type but cannot be sent or received. Its call fails with `code`. */
export class ReferenceFault extends ValueError {
  constructor(
    readonly code: RpcErrorCode,
    message: string,
  ) {
    super(message);
  }
}

/** The failure of a call whose arguments, or whose result, could not be written or read. */
export function failureFrom(thrown: unknown, code: 'BAD_ARGUMENTS' | 'BAD_REPLY', outcome: Outcome): Failure {
  const error = toValueError(thrown);
  const specificCode =
    error instanceof ReferenceFault ? error.code : error.overLimit ? 'TOO_LARGE' : undefined;
  return { code: specificCode ?? code, outcome, detail: error.explain(), cause: error.cause };
}

/** Puts `step` at the front of an error's path, and returns the error to rethrow. */
export function within(thrown: unknown, step: string): ValueError {
  const error = toValueError(thrown);
  if (step !== '') error.path.unshift(step);
  return error;
}

export function expected(what: string, value: unknown): ValueError {
  return new ValueError(`expected ${what}, got ${describeValue(value)}`);
}

export function malformed(what: string): ValueError {
  return new ValueError(`malformed payload: ${what}`);
}

/** The step of a path that leads to a property: `.name`, or `["odd name"]`. */
export function stepTo(name: string): string {
  return /^[\w$]{1,200}$/.test(name) ? `.${name}` : `[${quote(name)}]`;
}

/** Shows no string's content, which may be a secret. */
function describeValue(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (typeof value === 'number' || typeof value === 'bigint' || typeof value === 'boolean') {
    return `the ${typeof value} ${value}`;
  }
  if (typeof value !== 'object') return `a ${typeof value}`;
  if (Array.isArray(value)) return `an array of ${value.length}`;
  const name = (value as { constructor?: { name?: unknown } }).constructor?.name;
  return typeof name === 'string' && name !== 'Object' ? `an instance of ${name}` : 'an object';
}
