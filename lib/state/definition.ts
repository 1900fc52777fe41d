/** What a user writes: `stateful`, and the types that its handlers see. */
import {
  type ArgumentSchemas,
  asImplementation,
  assertSchemas,
  STATEFUL,
} from '../contract/implementation.js';
import { keyPathOf } from '../contract/key.js';
import {
  assertKnownKeys,
  assertService,
  type CallArguments,
  type CallContext,
  type HandlerResult,
  type Method,
  type Service,
} from '../contract/service.js';
import { type AnyType, assertType, type Infer, type InputOf, type ServedValues } from '../contract/shape.js';
import { hasSchemas } from '../contract/schema-parts.js';
import { describe } from '../contract/signature.js';
import { functionsOf } from '../dispatch/handler.js';
import { storedMethodOf } from './schema.js';

/** An ordered map that belongs to one key. Row keys are ordered by their code points. */
export interface Table<Value, Input = Value> {
  get(this: void, rowKey: string): Promise<Value | undefined>;
  put(this: void, rowKey: string, value: Input): Promise<void>;
  delete(this: void, rowKey: string): Promise<void>;
  /** The rows that follow `after`, or with `reverse` those that precede it, from the nearest on. */
  list(
    this: void,
    options?: { readonly after?: string; readonly limit?: number; readonly reverse?: boolean },
  ): Promise<[rowKey: string, value: Value][]>;
}

export interface SendOptions {
  /** The name under which the service is mounted. Defaults to the contract's. */
  readonly name?: string;
  /** Makes the message a timer, which is not applied before this long has passed. */
  readonly delayMs?: number;
  /** Of a timer. It replaces the sender's timer with this id, and `cancelTimer` takes it. */
  readonly id?: string;
}

type TableTypes = Readonly<Record<string, AnyType>>;
type NoTables = Record<never, AnyType>;

/** What the handler of a stateful service gets last. All that it changes through this commits together, or not at all. */
export interface StateContext<State = unknown, Tables = unknown, Key = unknown> extends CallContext {
  /** The call's shard key. */
  readonly key: Key;
  /** This call's own copy of its key's state. Change it, or assign to it. */
  state: State;
  readonly tables: Tables;
  /** Each method of what it returns sends a message, which is applied once, after this call has committed. */
  send<S extends Service>(
    this: void,
    service: S,
    options?: SendOptions,
  ): { readonly [K in keyof S['methods']]: (...args: CallArguments<S['methods'][K]['args']>) => void };
  cancelTimer(this: void, id: string): void;
  /** Resets the state to `initial()`, frees its storage, and removes the key's rows and timers. */
  erase(this: void): void;
}

// What an older version stored has no type in today's code.
// eslint-disable-next-line @typescript-eslint/no-explicit-any
type Old = any;

/** Each turns what an older `version` stored into today's form, when that is read. */
export interface Migrations<State = unknown> {
  readonly state?: (old: Old, fromVersion: number) => State;
  /** One function for each table, or one for all. */
  readonly tables?:
    | Readonly<Record<string, (old: Old, fromVersion: number) => unknown>>
    | ((old: Old, fromVersion: number, table: string) => unknown);
  /** From a message's old arguments to its new ones: one function for each method, or one for all. */
  readonly messages?:
    | Readonly<Record<string, (old: Old, fromVersion: number) => readonly unknown[]>>
    | ((old: Old, fromVersion: number, method: string) => readonly unknown[]);
}

/** What a path of property names leads to, or `unknown`. */
type ValueAt<Value, Path> = Path extends readonly []
  ? Value
  : Path extends readonly [infer Step extends keyof Value, ...infer Rest]
    ? ValueAt<Value[Step], Rest>
    : unknown;

// Where `void` is expected, linters take an async handler for a mistake.
type Returned<Result> = [Result] extends [void] ? unknown : Result;

type KeyPath<M> = M extends Method<readonly AnyType[], AnyType, boolean, infer Path> ? Path : never;

type ContextOf<M extends Method, State, Tables extends TableTypes> = StateContext<
  Infer<State>,
  { readonly [Name in keyof Tables]: Table<Infer<Tables[Name]>, InputOf<Tables[Name]>> },
  ValueAt<ServedValues<M['args']>, KeyPath<M>>
>;

/** Called once in each shard, when the server closes. */
interface Disposers {
  [Symbol.dispose]?(): void;
  [Symbol.asyncDispose]?(): PromiseLike<void>;
}

/** `Initial` and `Migrated` are inferred by themselves, or the compiler would take an enum's `'open'` for any string. */
export interface StatefulOptions<
  S extends Service,
  State extends AnyType,
  Tables extends TableTypes,
  Initial,
  Migrated,
> {
  readonly state: State;
  /** The state of a key that has none stored. */
  readonly initial: () => Initial;
  readonly tables?: Tables;
  readonly handlers: {
    [K in keyof S['methods']]: (
      ...args: [
        ...ServedValues<S['methods'][K]['args']>,
        context: ContextOf<S['methods'][K], NoInfer<State>, NoInfer<Tables>>,
      ]
    ) => Returned<HandlerResult<S['methods'][K]['result']>>;
  } & Disposers;
  /** As for `implement`. They check messages too, when those are applied. */
  readonly schemas?: ArgumentSchemas<NoInfer<S>>;
  /** Raise it, with `migrate`, for any change of a stored type but optional fields at its end. Defaults to 1. */
  readonly version?: number;
  readonly migrate?: Migrations<Migrated>;
}

/** What `stateful` returns. Make it a handler module's default export. */
export interface Stateful<S extends Service = Service> {
  readonly service: S;
}

/** The options of `stateful`, checked. Another copy of the package may read it, so its fields keep their names. */
export interface Definition {
  readonly state: AnyType;
  readonly initial: () => unknown;
  readonly tables: TableTypes;
  readonly handlers: object;
  readonly version: number;
  readonly migrate: Migrations;
  readonly schemas?: ArgumentSchemas | undefined;
}

/** Declares a service that keeps a state for each shard key, in the server's store. */
export function stateful<
  S extends Service,
  State extends AnyType,
  const Initial extends InputOf<State>,
  const Migrated extends InputOf<State>,
  Tables extends TableTypes = NoTables,
>(service: S, options: StatefulOptions<S, State, Tables, Initial, Migrated>): Stateful<S> {
  assertService(service, 'stateful()');
  assertKnownKeys(
    options,
    ['state', 'initial', 'tables', 'handlers', 'schemas', 'version', 'migrate'],
    'stateful()',
  );
  const tables: TableTypes = options.tables ?? {};
  const { state, initial, handlers, schemas, version = 1, migrate = {} } = options;
  checkMethods(service);
  checkStorable(state, `The state of ${service.name}`);
  if (typeof initial !== 'function')
    throw new TypeError(`The option initial of ${service.name} must be a function that returns a new state`);
  if (
    typeof tables !== 'object' ||
    tables === null ||
    Array.isArray(tables) ||
    typeof tables.kind === 'string'
  )
    throw new TypeError(
      `The tables of ${service.name} must be an object of types, such as { history: t.string }`,
    );
  for (const [name, type] of Object.entries(tables))
    checkStorable(type, `The table ${name} of ${service.name}`);
  functionsOf(service, handlers, 'The option handlers of stateful()');
  assertSchemas(service, schemas);
  if (!Number.isSafeInteger(version) || version < 0)
    throw new RangeError(`The version of ${service.name} must be a whole number`);
  checkMigrations(migrate, { tables, messages: service.methods });
  const definition: Definition = { state, initial, tables, handlers, schemas, version, migrate };
  return asImplementation({ service, handlers, [STATEFUL]: definition });
}

function checkMethods(service: Service): void {
  let first: { label: string; kind: string } | undefined;
  const enumKeys = new Map<string, unknown>();
  for (const [name, method] of Object.entries(service.methods)) {
    const label = `${service.name}.${name}`;
    if (method.shardBy === undefined)
      throw new TypeError(`${label} needs shardBy, because a stateful service keeps its state by key`);
    const { kind, values = [] } = keyPathOf(method, label);
    for (const value of values) {
      const text = String(value);
      if ((enumKeys.get(text) ?? value) !== value)
        throw new TypeError(
          `The keys of ${service.name} are stored as text, so their enum cannot have both ${text} and ${JSON.stringify(text)}`,
        );
      enumKeys.set(text, value);
    }
    first ??= { label, kind };
    if (kind !== first.kind)
      throw new TypeError(
        `The key of ${label} is ${kind}, and that of ${first.label} is ${first.kind}. They must be of one type.`,
      );
    if (!method.readonly && describe(method).hasReferences)
      throw new TypeError(
        `${label} has references, callbacks or streams, which cannot be stored. Only a readonly method may.`,
      );
  }
  if (first === undefined) throw new TypeError(`${service.name} has no method, and so no key`);
}

function checkStorable(type: unknown, what: string): void {
  assertType(type, what);
  if (describe(storedMethodOf('value', type)).hasReferences)
    throw new TypeError(`${what} has references, callbacks or streams, which cannot be stored`);
  if (hasSchemas(type))
    throw new TypeError(
      `${what} has a t.schema, whose rules are not checked for what is stored. Declare it with the other types of t.`,
    );
}

function checkMigrations(migrate: Migrations, known: { tables: object; messages: object }): void {
  assertKnownKeys(migrate, ['state', 'tables', 'messages'], 'migrate');
  const functions: [string, unknown][] = migrate.state === undefined ? [] : [['state', migrate.state]];
  for (const part of ['tables', 'messages'] as const) {
    const given = migrate[part];
    if (given === undefined || typeof given === 'function') continue;
    assertKnownKeys(given, Object.keys(known[part]), `migrate.${part}`);
    for (const [name, each] of Object.entries(given)) functions.push([`${part}.${name}`, each]);
  }
  for (const [name, each] of functions)
    if (typeof each !== 'function')
      throw new TypeError(`migrate.${name} must be a function of (old, fromVersion)`);
}
