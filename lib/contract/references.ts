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

type Remote<Methods> = {
  readonly [K in keyof Methods]: Methods[K] extends (...args: infer Args) => infer Result
    ? (...args: Args) => CallResult<Awaited<Result>>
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

/** Leaving a loop over it early, or releasing it, ends the sender's iterator. */
export interface Stream<Item> extends AsyncIterableIterator<Item>, Disposable {}

export type RefType<S extends Service> = Type<Ref<S>, Handlers<S> | Stub<S> | Referent<S>, Referent<S>>;

export type CallbackType<Args extends readonly AnyType[], Result extends AnyType> = Type<
  ((...args: CallArguments<Args>) => CallResult<Infer<Result>>) & Disposable,
  (...args: ServedValues<Args>) => HandlerResult<Result>
>;

const contracts = new WeakMap<object, Service>();

/** The contract of a `t.ref`. Its function runs once. */
export function contractOf(shape: { readonly contract: () => unknown }): Service {
  const contract = contracts.get(shape) ?? shape.contract();
  assertService(contract, 't.ref()');
  contracts.set(shape, contract);
  return contract;
}
