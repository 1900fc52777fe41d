import type { MethodCodec, PayloadFormat } from '../codec/format.js';
import { type KeyHasher, keyHasherOf } from '../contract/key.js';
import type { Method, Service } from '../contract/service.js';
import { describe } from '../contract/signature.js';
import { interceptHandler, type ServerInterceptor } from './interceptors.js';

type AnyFunction = (...args: unknown[]) => unknown;

/** Where an object's handlers run. */
export interface Setting {
  /** `undefined` for an object that is reached by reference. */
  readonly name: string | undefined;
  /** Over how many shards its keys are spread, or 0 if they are not. */
  readonly shards: number;
  readonly interceptors: readonly ServerInterceptor[];
}

/** One method of a contract, joined to the function that implements it on this thread. */
export class Handler {
  readonly method: Method;
  readonly implementation: AnyFunction;
  /** Set if it has a key. */
  readonly hashOfKey: KeyHasher | undefined;
  /** The same, if the key chooses its shard. */
  readonly keyHasher: KeyHasher | undefined;
  readonly shards: number;
  readonly takesContext: boolean;
  readonly hasReferences: boolean;
  private readonly codecs: (MethodCodec | undefined)[] = [undefined, undefined];

  constructor(
    readonly service: Service,
    name: string,
    implementation: AnyFunction,
    { name: object, shards, interceptors }: Setting,
  ) {
    const method = (this.method = service.methods[name]);
    const subject = { service: service.name, method: name, object };
    const intercepted = interceptors.length > 0;
    this.implementation = intercepted
      ? interceptHandler(implementation, subject, method.context, interceptors)
      : implementation;
    this.hashOfKey = keyHasherOf(method, `${service.name}.${name}`);
    this.keyHasher = shards > 0 ? this.hashOfKey : undefined;
    this.shards = shards;
    this.takesContext = method.context || intercepted;
    this.hasReferences = describe(method).hasReferences;
  }

  codecFor(format: PayloadFormat): MethodCodec {
    return (this.codecs[format.id] ??= format.codecOf(this.method));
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

export function handlersOf(service: Service, object: unknown, source: string, setting: Setting): Handler[] {
  const functions = functionsOf(service, object, source);
  return Object.keys(service.methods).map((name, at) => new Handler(service, name, functions[at], setting));
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return (
    typeof value === 'object' && value !== null && typeof (value as PromiseLike<unknown>).then === 'function'
  );
}
