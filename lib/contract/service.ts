import { checkRecord, withoutNull } from './option-types.js';
import {
  type AnyType,
  assertType,
  hasProtoEntry,
  type Infer,
  type InputOf,
  type Inputs,
  MAX_FIELDS,
  type ServedValues,
  shapeOf,
  type Values,
} from './shape.js';

/** The index of the key argument, or a path into it such as `[0, 'userId']`. */
export type ShardBy = number | readonly [number, ...(string | number)[]];

type PathOf<Key> = Key extends number ? readonly [Key] : Key;

export interface MethodOptions<Context extends boolean = boolean, Key extends ShardBy = ShardBy> {
  /** Calls with the same key reach the same shard, and start in the order they were made. */
  readonly shardBy?: Key;
  /** Running it twice does no harm, so the client may run it anew on a restarted server. */
  readonly idempotent?: boolean;
  /** It changes no state. Implies `idempotent`. */
  readonly readonly?: boolean;
  /** The handler gets a `CallContext` as its last argument. */
  readonly context?: Context;
  /** Only `send` and `context.get` reach it. To the network and to reflection it does not exist. */
  readonly internal?: boolean;
  /** Its handlers must come with schemas for its arguments: see the option `schemas` of `implement`. */
  readonly validated?: boolean;
  /** Its number in the classic dialect. */
  readonly proc?: number;
  /** The names of the arguments, for error messages. */
  readonly names?: readonly string[];
  /** Its doc comment, for the OpenAPI document. */
  readonly doc?: string;
}

export interface Method<
  Args extends readonly AnyType[] = readonly AnyType[],
  Result extends AnyType = AnyType,
  Context extends boolean = boolean,
  // No member has this type, so methods that differ only in `shardBy` stay assignable to each other.
  // eslint-disable-next-line @typescript-eslint/no-unused-vars
  _Path extends readonly (string | number)[] = readonly (string | number)[],
> {
  readonly args: Args;
  readonly result: Result;
  readonly context: Context;
  readonly shardBy: readonly (string | number)[] | undefined;
  readonly idempotent: boolean;
  readonly readonly: boolean;
  readonly internal?: boolean;
  readonly validated?: boolean;
  readonly proc: number | undefined;
  readonly names: readonly string[] | undefined;
  readonly doc?: string;
}

export type Methods = Readonly<Record<string, Method>>;
export type ErrorClass = abstract new (...args: never[]) => Error;

/** A contract: what `service` returns. */
export interface Service<M extends Methods = Methods> {
  readonly name: string;
  readonly methods: M;
  readonly errors: readonly ErrorClass[];
  readonly doc?: string;
  readonly errorTypes?: Readonly<Record<string, AnyType>>;
}

/** What a handler knows about its call. */
export interface CallContext {
  /** Aborts when the deadline passes, the caller cancels, or its client session ends. */
  readonly signal: AbortSignal;
  /** Aborts when the server begins to close. The call may still finish, and one that would never end should. */
  readonly draining: AbortSignal;
  /** When the caller gives up, comparable with `Date.now()`. `Infinity` if it never does. */
  readonly deadline: number;
  /** 40 hex digits, unique to the call. It stays when the call is sent again, is run anew or moves to another server. */
  readonly callId: string;
  /** Who is calling. `undefined` on a server that does not authenticate. */
  readonly principal: unknown;
  /** What the caller passed to `withOptions`. */
  readonly metadata: Readonly<Record<string, string>>;
  /** The shard that runs the handler. `undefined` for a bound object. */
  readonly shard: number | undefined;
  /** In a cluster, the slot of the call's key. `undefined` without either. */
  readonly slot: number | undefined;
  /** Higher for each new owner of that slot. Pass it to a store, which can then refuse a former owner. */
  readonly fence: number | undefined;
  readonly peer: Peer;
  /**
   * A stub for a service of this server, with no socket. Its calls have this call's principal, metadata, deadline,
   * signal and trace. `name` defaults to the contract's.
   */
  get<S extends Service>(this: void, service: S, name?: string): Stub<S>;
}

/** The other end of a call. */
export interface Peer {
  /** Aborts when the client session ends. */
  readonly signal: AbortSignal;
  /** `'reconnecting'` while the client session has no connection, and `'closed'` once it has ended. */
  readonly state: 'connected' | 'reconnecting' | 'closed';
  /** Hears each change of `state`, until the client session ends. */
  on(event: 'state', listener: (state: Peer['state']) => void): this;
  off(event: 'state', listener: (state: Peer['state']) => void): this;
  /** A stub for an object that the other end has bound. `name` defaults to the contract's. */
  get<S extends Service>(service: S, name?: string): Stub<S>;
}

/** Lets the caller leave out optional arguments at the end. */
export type CallArguments<A extends readonly AnyType[]> = A extends readonly [
  ...infer Head extends readonly AnyType[],
  infer Last extends { kind: 'optional' },
]
  ? CallArguments<Head> | [...Inputs<Head>, InputOf<Last>]
  : Inputs<A>;

type HandlerArguments<M extends Method> = M['context'] extends true
  ? [...ServedValues<M['args']>, context: CallContext]
  : ServedValues<M['args']>;

// A `void` return type takes any function, as it does everywhere else in TypeScript.
export type HandlerResult<R> = [Infer<R>, undefined] extends [void, Infer<R>]
  ? void
  : InputOf<R> | PromiseLike<InputOf<R>>;

// A method's parameters may be narrower than its type says. That lets a handler name its own class for a reference.
type HandlerOf<M extends Method> =
  ServedValues<M['args']> extends Values<M['args']>
    ? (...args: HandlerArguments<M>) => HandlerResult<M['result']>
    : { handle(...args: HandlerArguments<M>): HandlerResult<M['result']> }['handle'];

/** What implements a contract. */
export type Handlers<S extends Service> = { [K in keyof S['methods']]: HandlerOf<S['methods'][K]> };

/** A stream can be iterated without awaiting its call first. */
export type CallResult<T> = [T] extends [AsyncIterable<infer Item>]
  ? 0 extends 1 & T
    ? Promise<T>
    : Promise<T> & AsyncIterable<Item>
  : Promise<T>;

/** What calls a contract. */
export type Stub<S extends Service> = {
  readonly [K in keyof S['methods']]: (
    ...args: CallArguments<S['methods'][K]['args']>
  ) => CallResult<Infer<S['methods'][K]['result']>>;
};

const FLAGS = ['idempotent', 'readonly', 'context', 'internal', 'validated'] as const;
const METHOD_OPTIONS = ['shardBy', ...FLAGS, 'proc', 'names', 'doc'];

/** Declares a method from the types of its arguments and of its result. */
export function method<
  const Args extends readonly AnyType[],
  Result extends AnyType,
  const Context extends boolean = false,
  const Key extends ShardBy = ShardBy,
>(
  args: Args,
  result: Result,
  options: MethodOptions<Context, Key> = {},
): Method<Args, Result, NoInfer<Context>, PathOf<Key>> {
  if (!Array.isArray(args)) throw new TypeError('method() takes an array of argument types first');
  if (args.length > MAX_FIELDS) throw new RangeError(`method() takes at most ${MAX_FIELDS} arguments`);
  for (const [index, type] of args.entries()) assertType(type, `Argument ${index} of a method`);
  assertType(result, 'The result of a method (t.void for none)');
  assertKnownKeys(options, METHOD_OPTIONS, 'method()');
  for (const flag of FLAGS) {
    if (typeof (withoutNull(flag, 'true or false', options[flag]) ?? false) !== 'boolean')
      throw new TypeError(`${flag} must be true or false`);
  }
  const { names, proc, doc } = options;
  assertText(doc, 'The doc of a method');
  if (proc !== undefined && !(Number.isInteger(proc) && proc >= 0 && proc <= 0xffffffff)) {
    throw new RangeError('proc must be an integer from 0 to 4294967295');
  }
  if (proc !== undefined && options.internal === true)
    throw new TypeError('An internal method cannot have a proc, because no client can call it');
  const given: ShardBy | undefined = options.shardBy;
  const shardBy = typeof given === 'number' ? ([given] as const) : given;
  if (
    shardBy !== undefined &&
    !(Number.isInteger(shardBy?.[0]) && shardBy[0] >= 0 && shardBy[0] < args.length)
  ) {
    throw new RangeError(`shardBy must start with the index of an argument, and there are ${args.length}`);
  }
  if (
    names !== undefined &&
    (!Array.isArray(names) || names.length !== args.length || names.some((name) => typeof name !== 'string'))
  ) {
    throw new TypeError(`names must hold one string for each of the ${args.length} arguments`);
  }
  return Object.freeze({
    args,
    result,
    context: (options.context === true) as Context,
    shardBy,
    idempotent: options.idempotent === true || options.readonly === true,
    readonly: options.readonly === true,
    internal: options.internal === true,
    validated: options.validated === true,
    proc,
    names,
    doc,
  });
}

/** A misspelt option would otherwise do nothing, silently. */
export function assertKnownKeys(options: object, known: readonly string[], where: string): void {
  if (typeof options !== 'object' || options === null)
    throw new TypeError(`${where} takes its options as an object`);
  // The test spares `withOptions`, which may run for each call.
  if (options.constructor !== Object) checkRecord(`the options of ${where}`, options);
  for (const key in options) {
    if (!known.includes(key)) {
      throw new TypeError(`${where} has no option ${JSON.stringify(key)}. It has: ${known.join(', ')}.`);
    }
  }
}

export function assertText(value: unknown, subject: string): void {
  if (value !== undefined && typeof value !== 'string') throw new TypeError(`${subject} must be a string`);
}

function assertErrorTypes({ name, errors, errorTypes = {} }: Service): void {
  if (typeof errorTypes !== 'object' || errorTypes === null || Array.isArray(errorTypes))
    throw new TypeError(`The errorTypes of ${name} must be an object of types, by the names of its errors`);
  for (const [key, type] of Object.entries(errorTypes)) {
    const subject = `${JSON.stringify(key)} in the errorTypes of ${name}`;
    if (!errors.some((Class) => Class.name === key)) throw new TypeError(`${subject} is none of its errors`);
    assertType(type, subject);
    if (shapeOf(type).kind !== 'struct') throw new TypeError(`${subject} must be a t.struct`);
  }
}

export function assertService(value: unknown, where: string): asserts value is Service {
  const { name, methods } = (value ?? {}) as Partial<Service>;
  if (typeof name !== 'string' || typeof methods !== 'object') {
    throw new TypeError(`${where} takes a contract made by service() as its first argument`);
  }
}

// These two record what `shard/contract-lookup.ts` needs for a handler module that does not use `implement`.
/** The key under which a contract keeps an error whose stack shows where it was defined. */
export const ORIGIN = Symbol.for('shardrpc.origin');
/** The key of a global list that collects each new contract, while a shard loads its modules. */
export const DEFINED = Symbol.for('shardrpc.defined');

/**
 * Declares a contract. A dotted name is its namespace, and `errors` lists the error classes that keep their
 * type across the wire.
 */
export function service<M extends Methods>(
  name: string,
  methods: M,
  options: {
    readonly errors?: readonly ErrorClass[];
    /** Its doc comment, for the OpenAPI document. */
    readonly doc?: string;
    /** For that document too: a `t.struct` of an error's properties, by the name of its class. */
    readonly errorTypes?: Readonly<Record<string, AnyType>>;
  } = {},
): Service<M> {
  if (typeof name !== 'string' || name === '') throw new TypeError('service() takes a name first');
  if (typeof methods !== 'object' || methods === null || Array.isArray(methods)) {
    throw new TypeError('service() takes an object of methods second, such as { ping: method([], t.void) }');
  }
  if (hasProtoEntry(methods, 'args')) throw new TypeError(`${name} cannot have a method named __proto__`);
  assertKnownKeys(options, ['errors', 'doc', 'errorTypes'], 'service()');
  for (const [key, value] of Object.entries(methods)) {
    if (!Array.isArray(value?.args)) throw new TypeError(`${name}.${key} must be made by method()`);
    if (key === 'then')
      throw new TypeError(`${name}.then would make its stubs look like promises: rename it`);
  }
  if (!Array.isArray(withoutNull('errors', 'an array of classes', options.errors) ?? []))
    throw new TypeError(`The errors of ${name} must be an array of classes`);
  const errors = [...(options.errors ?? [])];
  for (const Class of errors) {
    if (!(Class?.prototype instanceof Error)) throw new TypeError(`The errors of ${name} must extend Error`);
    if (errors.some((other) => other !== Class && other.name === Class.name)) {
      throw new TypeError(`${name} lists two error classes named ${Class.name}`);
    }
  }
  const { doc, errorTypes } = options;
  assertText(doc, `The doc of ${name}`);
  const contract = { name, methods: Object.freeze({ ...methods }), errors, doc, errorTypes };
  assertErrorTypes(contract);
  Object.defineProperty(contract, ORIGIN, { value: new Error() });
  (globalThis as { [DEFINED]?: Service[] })[DEFINED]?.push(contract);
  return Object.freeze(contract);
}
