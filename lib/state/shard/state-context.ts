import type { CallContext, Peer } from '../../contract/service.js';
import type { StateContext } from '../definition.js';
import type { Senders } from './senders.js';
import { type TableTerms, TableView } from './tables.js';
import type { Transaction } from './transaction.js';

export interface ContextTerms extends TableTerms {
  readonly senders: Senders;
}

function isPlainObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype;
}

/** What a stateful handler sees of its transaction. Its functions are made when they are asked for, and need no `this`. */
export class HandlerContext implements StateContext {
  readonly #terms: ContextTerms;
  readonly #transaction: Transaction;
  #tables: object | undefined;

  constructor(terms: ContextTerms, transaction: Transaction) {
    this.#terms = terms;
    this.#transaction = transaction;
  }

  get key(): unknown {
    const { method, args } = this.#transaction;
    return method.key.read(args);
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
      const { service, state } = transaction;
      transaction.assertWritable('erase()');
      const initial = service.initialState();
      transaction.erasedTo = service.state.encode(initial);
      transaction.cancelsTimers = true;
      transaction.ownOverlay().erase();
      transaction.add({ type: 'erase', at: transaction.entry.address }, 0);
      if (!isPlainObject(state) || !isPlainObject(initial) || !Object.isExtensible(state))
        return void (transaction.state = initial);
      // In place, because the handler may have destructured it.
      for (const field of Object.keys(state)) delete state[field];
      Object.assign(state, initial);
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
