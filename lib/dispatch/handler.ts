import type { MethodCodec, PayloadFormat } from '../codec/format.js';
import { type KeyHasher, keyHasherOf } from '../contract/key.js';
import type { Method, Service } from '../contract/service.js';

type AnyFunction = (...args: unknown[]) => unknown;

/** One method of a contract, joined to the function that implements it on this thread. */
export class Handler {
  readonly keyHasher: KeyHasher | undefined;
  private readonly codecs: (MethodCodec | undefined)[] = [undefined, undefined];

  constructor(
    readonly label: string,
    readonly method: Method,
    readonly implementation: AnyFunction,
  ) {
    this.keyHasher = keyHasherOf(method, label);
  }

  codecFor(format: PayloadFormat): MethodCodec {
    return (this.codecs[format.id] ??= format.codecOf(this.method));
  }
}

/** The handlers of a contract's methods, in its order. Throws if `object` lacks one. */
export function handlersOf(service: Service, object: unknown, source: string): Handler[] {
  if ((typeof object !== 'object' && typeof object !== 'function') || object === null) {
    throw new TypeError(
      `${source} must be an object with the methods of ${service.name}, but it is ${String(object)}`,
    );
  }
  const missing: string[] = [];
  const handlers = Object.entries(service.methods).map(([name, method]) => {
    const implementation = (object as Record<string, unknown>)[name];
    const inherited = implementation === (Object.prototype as Record<string, unknown>)[name];
    if (typeof implementation !== 'function' || inherited) return void missing.push(name);
    return new Handler(`${service.name}.${name}`, method, (implementation as AnyFunction).bind(object));
  });
  if (missing.length > 0) {
    throw new TypeError(
      `${source} lacks the method${missing.length > 1 ? 's' : ''} ${missing.join(', ')} of ${service.name}`,
    );
  }
  return handlers as Handler[];
}
