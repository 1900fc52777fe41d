import {
  assertKnownKeys,
  assertService,
  type Handlers,
  type Service,
  type Stub,
} from '../contract/service.js';
import { type ReferenceStats, referenceStats } from '../dispatch/objects/tally.js';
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
    object: Handlers<NoInfer<S>>,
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

export class LinkedClient implements Client {
  readonly #link: Link;

  constructor(link: Link) {
    this.#link = link;
  }

  get state(): ClientState {
    return this.#link.state.current;
  }

  on(event: 'state', listener: StateListener): this {
    if (event !== 'state' || typeof listener !== 'function')
      throw new TypeError("on() takes 'state' and a function");
    this.#link.state.listeners.add(listener);
    return this;
  }

  off(_event: 'state', listener: StateListener): this {
    this.#link.state.listeners.delete(listener);
    return this;
  }

  get<S extends Service>(service: S, name?: string): Stub<S> {
    return this.#link.responder.counterpart.get(service, name);
  }

  bind(service: Service, object: object, options: { readonly name?: string } = {}): void {
    assertService(service, 'bind()');
    assertKnownKeys(options, ['name'], 'bind()');
    if (this.#link.format.needsProc) throw new Error('The classic dialect has no calls to a client');
    this.#link.responder.bind(options.name ?? service.name, service, object);
  }

  unbind(nameOrObject: string | object): boolean {
    return this.#link.responder.unbind(nameOrObject);
  }

  cancelAll(): void {
    this.#link.caller.abandonAll('CANCELLED', 'cancelAll() was called');
  }

  close(): Promise<void> {
    return this.#link.close();
  }

  stats(): ClientStats {
    const { caller, responder } = this.#link;
    return { callsInFlight: caller.outstanding, references: referenceStats([responder.side.tally]) };
  }

  setReachable(reachable: boolean): void {
    this.#link.partition.setReachable(reachable);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
