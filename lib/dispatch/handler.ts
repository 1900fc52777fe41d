import type { MethodCodec, PayloadFormat } from '../codec/format.js';
import { isImplementation, schemasIn } from '../contract/implementation.js';
import { type KeyHasher, keyHasherOf } from '../contract/key.js';
import type { Method, Service } from '../contract/service.js';
import { describe } from '../contract/signature.js';
import type { StandardSchema } from '../contract/standard-schema.js';
import { Context } from './context.js';
import {
  type HandlerWrapper,
  type InterceptedCall,
  interceptHandler,
  type ServerInterceptor,
} from './interceptors.js';
import { holdingResult } from './stream-hold.js';
import { type Validation, validationOf } from './validation.js';

type AnyFunction = (...args: unknown[]) => unknown;

export type { HandlerWrapper };
export { isThenable } from './thenable.js';

/** How an object is served. */
export interface HandlerSettings {
  /** `undefined` for an object that is reached by reference. */
  readonly name: string | undefined;
  /** Over how many shards its keys are spread, or 0 if they are not. */
  readonly shards: number;
  readonly interceptors: readonly ServerInterceptor[];
  /** For a stream, the context of the call that returned it. */
  readonly origin?: Context | undefined;
  /** Its functions keep their state in a store, and always get the context. */
  readonly isStateful?: boolean;
  /** For a method whose arguments have the hash of its key, and not the key itself. */
  readonly keyHasher?: KeyHasher;
}

/** One method of a contract, joined to the function that implements it on this thread. */
export class Handler {
  readonly method: Method;
  /** Set if it has a key. */
  readonly keyHasher: KeyHasher | undefined;
  readonly isShardedByKey: boolean;
  readonly shards: number;
  readonly takesContext: boolean;
  readonly hasReferences: boolean;
  readonly isStateful: boolean;
  /** Set if it has schemas. A stateful service runs its own, while the call holds its key. */
  readonly validation: Validation | undefined;
  private readonly passesContext: boolean;
  readonly subject: Omit<InterceptedCall, 'args'>;
  readonly origin: Context | undefined;
  private readonly interceptors: readonly ServerInterceptor[];
  private readonly codecs: (MethodCodec | undefined)[] = [undefined, undefined];

  constructor(
    readonly service: Service,
    name: string,
    private readonly implementation: AnyFunction,
    { name: object, shards, interceptors, origin, isStateful = false, keyHasher }: HandlerSettings,
    schemas?: readonly (StandardSchema | undefined)[],
  ) {
    const method = (this.method = service.methods[name]);
    this.subject = { service: service.name, method: name, object };
    this.origin = origin;
    this.interceptors = holdingResult(method.result, interceptors);
    this.keyHasher = keyHasher ?? keyHasherOf(method, `${service.name}.${name}`);
    this.isShardedByKey = shards > 0 && this.keyHasher !== undefined;
    this.shards = shards;
    this.isStateful = isStateful;
    this.validation = isStateful ? undefined : validationOf(service, name, schemas);
    this.passesContext = method.context || isStateful;
    this.takesContext = this.passesContext || interceptors.length > 0;
    this.hasReferences = describe(method).hasReferences;
  }

  get isIntercepted(): boolean {
    return this.interceptors.length > 0;
  }

  codecFor(format: PayloadFormat): MethodCodec {
    return (this.codecs[format.id] ??= format.codecOf(this.method));
  }

  /** Runs the interceptors, the wrapper and the implementation, each inside the one before. */
  run(args: unknown[], context: Context | undefined, wrapper: HandlerWrapper | undefined): unknown {
    if (this.interceptors.length === 0 && wrapper === undefined) return this.invoke(args, context);
    return this.runWrapped(args, context, wrapper);
  }

  private runWrapped(
    args: unknown[],
    context: Context | undefined,
    wrapper: HandlerWrapper | undefined,
  ): unknown {
    if (this.interceptors.length === 0)
      return wrapper!((passed = args) => this.invoke(passed, context), args);
    const call = {
      ...this.subject,
      args,
      metadata: context!.metadata,
      context: context!,
      serverAddress: Context.factsOf(context!).caller.serverAddress,
      started: false,
    };
    return interceptHandler(this.interceptors, call, (passed) => this.invoke([...passed], context), wrapper);
  }

  private invoke(args: unknown[], context: Context | undefined): unknown {
    if (context === undefined) return this.apply(args);
    if (this.passesContext) args.push(context);
    try {
      return this.apply(args);
    } finally {
      // Only here is all in force that the interceptors and the start of the handler have set.
      Context.keepAsyncContext(context);
    }
  }

  private apply(args: unknown[]): unknown {
    const { implementation } = this;
    // A call with a fixed count can be inlined, and a spread cannot.
    if (args.length === 1) return implementation(args[0]);
    if (args.length === 2) return implementation(args[0], args[1]);
    return implementation(...args);
  }
}

export function functionOf(object: object, name: string): AnyFunction | undefined {
  const found = (object as Record<string, unknown>)[name];
  const inherited = found === (Object.prototype as Record<string, unknown>)[name];
  return typeof found === 'function' && !inherited ? (found as AnyFunction).bind(object) : undefined;
}

/** The functions for a contract's methods, in its order. Throws if `object` lacks one. */
export function functionsOf(service: Service, object: unknown, source: string): AnyFunction[] {
  if (Object(object) !== object) {
    const what = typeof object === 'string' ? 'a string' : String(object);
    throw new TypeError(`${source} must be an object with the methods of ${service.name}, but it is ${what}`);
  }
  const names = Object.keys(service.methods);
  const functions = names.map((name) => functionOf(object as object, name));
  const missing = names.filter((_, at) => functions[at] === undefined);
  if (missing.length === 0) return functions as AnyFunction[];
  throw new TypeError(
    `${source} lacks the method${missing.length > 1 ? 's' : ''} ${missing.join(', ')} of ${service.name}`,
  );
}

/** @param given An object with the functions, or an implementation that has one. Only that brings its schemas. */
export function handlersOf(
  service: Service,
  given: unknown,
  source: string,
  settings: HandlerSettings,
): Handler[] {
  const functions = functionsOf(service, isImplementation(given) ? given.handlers : given, source);
  const schemas = new Map(Object.entries(schemasIn(given) ?? {}));
  return Object.keys(service.methods).map(
    (name, at) => new Handler(service, name, functions[at], settings, schemas.get(name)),
  );
}
