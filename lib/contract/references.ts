/** The TypeScript types of references, callbacks and streams. */
import {
  assertService,
  type CallArguments,
  type CallResult,
  type HandlerResult,
  type Handlers,
  type Service,
  type Stub,
} from './service.js';
import type { AnyType, Infer, ServedOf, ServedValues, Type } from './shape.js';

// An interface does not say which of its values are references, so an object with only methods is taken for one.
type HasOnlyMethods<T> = [keyof T] extends [never]
  ? false
  : T[keyof T] extends (...args: never[]) => unknown
    ? true
    : false;

/** A value of an interface as it crosses the wire. `Sent` adds the sender's own objects to the stubs. */
type Crossed<T, Sent> = T extends Date | Uint8Array | AsyncIterable<unknown> | ((...args: never[]) => unknown)
  ? T
  : T extends ReadonlyMap<infer K, infer V>
    ? Map<Crossed<K, Sent>, Crossed<V, Sent>>
    : T extends ReadonlySet<infer Item>
      ? Set<Crossed<Item, Sent>>
      : T extends readonly unknown[]
        ? { [K in keyof T]: Crossed<T[K], Sent> }
        : T extends object
          ? HasOnlyMethods<T> extends true
            ? (Remote<T> & Disposable) | (Sent extends true ? T : never)
            : { [K in keyof T]: Crossed<T[K], Sent> }
          : T;

type Remote<Methods> = {
  readonly [K in keyof Methods]: Methods[K] extends (...args: infer Args) => infer Result
    ? (
        ...args: { [At in keyof Args]: Crossed<Args[At], true> }
      ) => CallResult<Crossed<Awaited<Result>, false>>
    : never;
};

/** A stub for an object of a contract, or with the methods of an interface. Disposing of it releases it. */
export type Ref<S> = (S extends Service ? Stub<S> : Remote<S>) & Disposable;

/** What a handler gets for a reference: its own object if the caller passed that back, and otherwise a stub. */
export type Referent<S extends Service> = {
  [K in keyof S['methods']]: {
    call(...args: CallArguments<S['methods'][K]['args']>): Eventually<ServedOf<S['methods'][K]['result']>>;
  }['call'];
};

type Eventually<T> = T | Promise<T>;

/** The receiver's end of a `t.stream`. Leaving a loop over it early, or releasing it, ends the sender's iterator. */
export interface Stream<Item> extends AsyncIterableIterator<Item>, Disposable {}

export type RefType<S extends Service> = Type<Ref<S>, Handlers<S> | Stub<S> | Referent<S>, Referent<S>>;

export type CallbackType<Args extends readonly AnyType[], Result extends AnyType> = Type<
  ((...args: CallArguments<Args>) => CallResult<Infer<Result>>) & Disposable,
  (...args: ServedValues<Args>) => HandlerResult<Result>
>;

const contracts = new WeakMap<object, Service>();

/** The contract of a `t.ref`. The function that supplies it is called only once. */
export function contractOf(shape: { readonly contract: () => unknown }): Service {
  const contract = contracts.get(shape) ?? shape.contract();
  assertService(contract, 't.ref()');
  contracts.set(shape, contract);
  return contract;
}
