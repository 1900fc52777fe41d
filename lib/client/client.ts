import { withoutNull } from '../contract/option-types.js';
import { type Implementation, targetToUnbind } from '../contract/implementation.js';
import type { PayloadFormat } from '../codec/format.js';
import {
  assertKnownKeys,
  assertService,
  type Handlers,
  type Service,
  type Stub,
} from '../contract/service.js';
import type { ReferenceStats } from '../objects/counts.js';
import type { StateWatch } from '../session/state-watch.js';
import type { Link } from './link.js';
import type { ClientState, StateListener } from './state.js';

export interface ClientStats {
  /** Calls that have not settled. */
  readonly callsInFlight: number;
  readonly references: ReferenceStats;
}

export interface Client extends AsyncDisposable {
  readonly state: ClientState;
  /** Hears each change of `state`. */
  on(event: 'state', listener: StateListener): this;
  off(event: 'state', listener: StateListener): this;
  /** A stub, at once and without a round trip. `name` defaults to the contract's. */
  get<S extends Service>(service: S, name?: string): Stub<S>;
  /** Offers an object to the server, whose handlers reach it through `context.peer`. It keeps the process alive. */
  bind<S extends Service>(
    service: S,
    object: Handlers<NoInfer<S>> | Implementation<NoInfer<S>>,
    options?: { readonly name?: string },
  ): void;
  /** Withdraws a name, or an object's names and the server's references to it. Returns false if there were none. */
  unbind(nameOrObject: string | object): boolean;
  /** Fails every outstanding call with `CANCELLED`. The client stays usable. */
  cancelAll(): void;
  /** Fails every outstanding call with `CANCELLED`, ends the client session and closes the connection. */
  close(): Promise<void>;
  stats(): ClientStats;
  /** While false, all traffic is dropped in silence, as in a network partition. */
  setReachable(reachable: boolean): void;
}

/** What a client of one server and a client of several have alike. */
export abstract class ClientBase {
  readonly #state: StateWatch<ClientState>;

  constructor(state: StateWatch<ClientState>) {
    this.#state = state;
  }

  get state(): ClientState {
    return this.#state.current;
  }

  on(event: 'state', listener: StateListener): this {
    this.#state.listen(event, listener);
    return this;
  }

  off(_event: 'state', listener: StateListener): this {
    this.#state.listeners.delete(listener);
    return this;
  }

  abstract close(): Promise<void>;

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/** Checks the arguments of `Client.bind`, and returns the name. */
export function nameToBind(
  service: Service,
  options: { readonly name?: string },
  format?: PayloadFormat,
): string {
  assertService(service, 'bind()');
  assertKnownKeys(options, ['name'], 'bind()');
  if (format?.needsProc) throw new Error('The classic dialect has no calls to a client');
  return withoutNull('name', 'a string', options.name) ?? service.name;
}

export class LinkedClient extends ClientBase implements Client {
  readonly #link: Link;

  constructor(link: Link) {
    super(link.state);
    this.#link = link;
  }

  get<S extends Service>(service: S, name?: string): Stub<S> {
    return this.#link.server.get(service, name);
  }

  bind(service: Service, object: object, options: { readonly name?: string } = {}): void {
    const name = nameToBind(service, options, this.#link.format);
    this.#link.responder.bind(name, service, object);
  }

  unbind(nameOrObject: string | object): boolean {
    return this.#link.responder.unbind(targetToUnbind(nameOrObject));
  }

  cancelAll(): void {
    this.#link.caller.abandonAll('CANCELLED', 'cancelAll() was called');
  }

  close(): Promise<void> {
    return this.#link.close();
  }

  stats(): ClientStats {
    const { caller, responder } = this.#link;
    return { callsInFlight: caller.outstanding, references: responder.references };
  }

  setReachable(reachable: boolean): void {
    this.#link.partition.setReachable(reachable);
  }
}
