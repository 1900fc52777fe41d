import { assertKnownKeys, assertService, type Handlers, type Service } from './service.js';
import { assertStandardSchema, type StandardSchema } from './standard-schema.js';

/** What a function that makes a shard's handlers gets. */
export interface ShardSetup<Data = unknown> {
  readonly shard: number;
  readonly shards: number;
  readonly data: Data;
}

/** By method, a schema or `undefined` for each of its arguments. */
export type ArgumentSchemas<S extends Service = Service> = {
  readonly [K in keyof S['methods']]?: readonly (StandardSchema | undefined)[];
};

export interface ImplementOptions<S extends Service = Service> {
  /** Each argument is checked before the handler starts, which gets the schema's output. */
  readonly schemas?: ArgumentSchemas<S>;
}

/** A contract and its handlers: what `implement` returns. */
export interface Implementation<S extends Service = Service, H = Handlers<S>> {
  readonly service: S;
  /** As they were given: the object, or the function that makes it. */
  readonly handlers: H;
  readonly schemas?: ArgumentSchemas | undefined;
}

// A registered symbol, because a handler module may import another copy of this package than its server does.
const IMPLEMENTATION = Symbol.for('shardrpc.implementation');

/** Joins a contract to a function that makes its handlers, once in each shard. Make it a module's default export. */
export function implement<
  S extends Service,
  Made extends Handlers<S> | PromiseLike<Handlers<S>>,
  Data = unknown,
>(
  service: S,
  handlers: (setup: ShardSetup<Data>) => Made,
  options?: ImplementOptions<NoInfer<S>>,
): Implementation<S, (setup: ShardSetup<Data>) => Made>;
/** Joins a contract to its handlers. Make it a module's default export, and mount the module. */
export function implement<S extends Service, H extends Handlers<S>>(
  service: S,
  handlers: H,
  options?: ImplementOptions<NoInfer<S>>,
): Implementation<S, H>;
export function implement(
  service: Service,
  handlers: unknown,
  options: ImplementOptions = {},
): Implementation<Service, unknown> {
  assertService(service, 'implement()');
  if (Object(handlers) !== handlers) {
    throw new TypeError(
      `implement() takes the handlers of ${service.name} second: an object, or a function that returns one`,
    );
  }
  assertKnownKeys(options, ['schemas'], 'implement()');
  const { schemas } = options;
  assertSchemas(service, schemas);
  return asImplementation({ service, handlers, ...(schemas && { schemas }) });
}

export function assertSchemas({ name, methods }: Service, schemas: ArgumentSchemas = {}): void {
  assertKnownKeys(schemas, Object.keys(methods), `The option schemas of ${name}`);
  for (const [key, list = []] of Object.entries(schemas)) {
    const { length } = methods[key].args;
    if (!Array.isArray(list) || list.length > length) {
      throw new TypeError(
        `The schemas of ${name}.${key} must be an array with a schema or undefined for each of its ${length} arguments`,
      );
    }
    for (const [at, schema] of list.entries())
      if (schema !== undefined)
        assertStandardSchema(schema, `The schema of argument ${at} of ${name}.${key}`);
  }
}

/** The schemas that came with handlers, if `given` is from `implement` or `stateful`. */
export function schemasIn(given: unknown): ArgumentSchemas | undefined {
  return isImplementation(given) ? given.schemas : undefined;
}

export function madeFrom(objectOrFactory: unknown, setup: ShardSetup): unknown {
  if (typeof objectOrFactory !== 'function') return objectOrFactory;
  return (objectOrFactory as (setup: ShardSetup) => unknown)(setup);
}

/** Calls the function that makes the handlers, if there is one. That may return an implementation itself. */
export async function instantiate(
  given: Implementation<Service, unknown>,
  setup: ShardSetup,
): Promise<Implementation<Service, unknown>> {
  const { service, handlers, schemas } = given;
  const made = await madeFrom(handlers, setup);
  if (made === handlers && !isImplementation(made)) return given;
  if (!isImplementation(made)) return asImplementation({ service, handlers: made, schemas });
  if (schemas === undefined) return made;
  throw new TypeError(
    `The handlers of ${service.name} come from an inner implement() or stateful(), so give the schemas to that`,
  );
}

export function isImplementation(value: unknown): value is Implementation<Service, object> {
  return Object(value) === value && Object.hasOwn(value as object, IMPLEMENTATION);
}

/** The key under which what `stateful` returns has its definition. Only `state/` knows what that is. */
export const STATEFUL = Symbol.for('shardrpc.stateful');

export function definitionOf(value: unknown): object | undefined {
  return isImplementation(value) ? (value as { [STATEFUL]?: object })[STATEFUL] : undefined;
}

/** Marks an object as what `isImplementation` accepts. */
export function asImplementation<T extends Implementation<Service, unknown>>(parts: T): T {
  return Object.freeze(Object.defineProperty(parts, IMPLEMENTATION, { value: true }));
}

/** The object that `bind` serves when it is given `object`, which may have come from `implement`. */
export function objectToBind(service: Service, object: object): object {
  if (!isImplementation(object)) return object;
  if (definitionOf(object) !== undefined)
    throw new TypeError(`${service.name} is stateful, and so runs on the shards: mount its module`);
  if (object.service !== service) {
    const other =
      object.service.name === service.name ? 'another contract of that name' : object.service.name;
    throw new TypeError(`bind() was given ${service.name}, with handlers that implement ${other}`);
  }
  if (typeof object.handlers === 'function') {
    throw new TypeError(
      `The handlers of ${service.name} are made by a function, once in each shard. ` +
        'Mount their module, or call the function and bind what it returns.',
    );
  }
  return object.handlers;
}

/** What `unbind` looks for when it is given `nameOrObject`. */
export function targetToUnbind(nameOrObject: string | object): string | object {
  return isImplementation(nameOrObject) ? nameOrObject.handlers : nameOrObject;
}
