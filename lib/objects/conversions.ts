/** What the holder of a reference can do with it. */
import { toRpcError } from '../contract/errors.js';
import type { Ref } from '../contract/references.js';
import { assertService, type Handlers, type Service } from '../contract/service.js';
import { FailureError } from '../dispatch/failure-error.js';
import { functionsOf } from '../dispatch/handler.js';
import { buildStub, stateOf } from '../dispatch/stub.js';
import { validationOf } from '../dispatch/validation.js';

/**
 * Drops one count of a reference, a callback or a stream. Each time that one is received counts once. It does
 * nothing for `null`, for an object of this thread, or for a stub from `get`, so a handler need not tell them apart.
 */
export function release(reference: object | null | undefined): void {
  if (reference !== null && reference !== undefined && Object(reference) !== reference) {
    throw new TypeError(`release() takes a reference, a callback or a stream, but got a ${typeof reference}`);
  }
  stateOf(reference)?.dispose?.();
}

/** A reference to an object of this thread. It can be called like a remote one, and is sent as the object itself. */
export function toRef<S extends Service>(service: S, object: Handlers<NoInfer<S>>): Ref<S> {
  assertService(service, 'toRef()');
  const functions = functionsOf(service, object, 'The object given to toRef()');
  return buildStub({ contract: service, local: object }, Infinity, (name, _declared, index) => {
    const validation = validationOf(service, name);
    const run = (args: unknown[]): unknown => functions[index](...args);
    if (validation === undefined)
      return { name, call: (args) => new Promise((resolve) => resolve(run(args))) };
    const refuse = (error: unknown): never => {
      throw error instanceof FailureError && error.failure
        ? toRpcError(`${service.name}.${name}`, error.failure)
        : error;
    };
    return {
      name,
      call: (args) => new Promise((resolve) => resolve(validation.around(args, run))).catch(refuse),
    };
  }) as Ref<S>;
}

/** The object of this thread that a reference stands for. Throws if it is a peer's, or no instance of `Class`. */
export function fromRef<T extends object = object>(
  reference: object,
  Class?: abstract new (...args: never[]) => T,
): T {
  const target = stateOf(reference)?.settings.target;
  const object = target === undefined ? reference : target.local;
  if (Object(object) !== object)
    throw new TypeError('fromRef() takes a reference to an object of this thread');
  if (Class !== undefined && !(object instanceof Class))
    throw new TypeError(`The reference is not to a ${Class.name}`);
  return object as T;
}
