import type { CallContext, Peer } from '../../contract/service.js';
import type { StateContext } from '../definition.js';
import type { Senders } from './senders.js';
import { type TableTerms, TableView } from './tables.js';
import type { Transaction } from './transaction.js';

export interface ContextTerms extends TableTerms {
  readonly senders: Senders;
}

/** Gives `target` the content of `source`, if they are containers of one kind. Returns whether it has. */
function refill(target: unknown, source: unknown): boolean {
  if (Object(target) !== target || Object(source) !== source || !Object.isExtensible(target)) return false;
  const prototype: unknown = Object.getPrototypeOf(target);
  if (prototype !== Object.getPrototypeOf(source)) return false;
  if (prototype === Map.prototype) {
    const map = target as Map<unknown, unknown>;
    map.clear();
    for (const [key, value] of source as typeof map) map.set(key, value);
  } else if (prototype === Set.prototype) {
    const set = target as Set<unknown>;
    set.clear();
    for (const item of source as typeof set) set.add(item);
  } else if (prototype === Object.prototype || prototype === Array.prototype) {
    for (const field of Object.keys(target as object)) Reflect.deleteProperty(target as object, field);
    Object.defineProperties(target, Object.getOwnPropertyDescriptors(source));
  } else {
    return false;
  }
  return true;
}

/** What a stateful handler sees of its transaction. Its functions are made when they are asked for, and need no `this`. */
export class HandlerContext implements StateContext {
  readonly #terms: ContextTerms;
  readonly #transaction: Transaction;
  /** What the handler assigns in its place may be shared with others, and is not the engine's to change. */
  readonly #givenState: unknown;
  #tables: object | undefined;
  readonly key: unknown;

  constructor(terms: ContextTerms, transaction: Transaction) {
    this.#terms = terms;
    this.#transaction = transaction;
    this.#givenState = transaction.state;
    this.key = transaction.method.key.readGiven(transaction.args);
  }

  get state(): unknown {
    return this.#transaction.state;
  }

  set state(state: unknown) {
    this.#transaction.state = state;
  }

  get tables(): object {
    const transaction = this.#transaction;
    return (this.#tables ??= Object.fromEntries(
      Array.from(transaction.service.tables, ([name, type]) => [
        name,
        new TableView(this.#terms, transaction, name, type),
      ]),
    ));
  }

  get send(): StateContext['send'] {
    return (service, options) => this.#terms.senders.senderFor(this.#transaction, service, options) as never;
  }

  get cancelTimer(): StateContext['cancelTimer'] {
    return (id) => this.#terms.senders.cancelTimer(this.#transaction, id);
  }

  get erase(): StateContext['erase'] {
    return () => {
      const transaction = this.#transaction;
      const { service } = transaction;
      transaction.assertWritable('erase()');
      const initial = service.initialState();
      transaction.erasedTo = service.state.encode(initial);
      transaction.cancelsTimers = true;
      transaction.ownOverlay().erase();
      transaction.add({ type: 'erase', at: transaction.entry.address }, 0);
      // In place, because the handler may have destructured it.
      transaction.state = refill(this.#givenState, initial) ? this.#givenState : initial;
    };
  }

  get callId(): string {
    return this.#transaction.callId ?? this.#transaction.context.callId;
  }

  get signal(): AbortSignal {
    return this.#transaction.context.signal;
  }

  get draining(): AbortSignal {
    return this.#transaction.context.draining;
  }

  get deadline(): number {
    return this.#transaction.context.deadline;
  }

  get principal(): unknown {
    return this.#transaction.context.principal;
  }

  get metadata(): CallContext['metadata'] {
    return this.#transaction.context.metadata;
  }

  get shard(): number | undefined {
    return this.#transaction.context.shard;
  }

  get slot(): number | undefined {
    return this.#transaction.context.slot;
  }

  get fence(): number | undefined {
    return this.#transaction.context.fence;
  }

  get peer(): Peer {
    return this.#transaction.context.peer;
  }

  get get(): CallContext['get'] {
    return this.#transaction.context.get;
  }
}
