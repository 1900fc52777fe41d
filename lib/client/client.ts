import { assertService, type Service, type Stub } from '../contract/service.js';
import { RemoteMethod } from '../dispatch/remote-method.js';
import { createStub } from '../dispatch/stub.js';
import type { Link } from './link.js';

export interface Client extends AsyncDisposable {
  /** A stub, at once and without a round trip. `name` defaults to the contract's. */
  get<S extends Service>(service: S, name?: string): Stub<S>;
  /** Fails every outstanding call with `CANCELLED`. The client stays usable. */
  cancelAll(): void;
  /** Fails every outstanding call with `CANCELLED`, ends the client session and closes the connection. */
  close(): Promise<void>;
  /** While false, all traffic is dropped in silence, as in a network partition. */
  setReachable(reachable: boolean): void;
}

// `get` is often called for each call, and a new stub would declare its methods again.
const CACHED_STUBS = 4096;

export class LinkedClient implements Client {
  readonly #link: Link;
  readonly #stubs = new WeakMap<Service, Map<string, object>>();

  constructor(link: Link) {
    this.#link = link;
  }

  get<S extends Service>(service: S, name?: string): Stub<S> {
    assertService(service, 'get()');
    name ??= service.name;
    let stubs = this.#stubs.get(service);
    if (stubs === undefined) this.#stubs.set(service, (stubs = new Map<string, object>()));
    let stub = stubs.get(name);
    if (stub === undefined) {
      if (stubs.size === CACHED_STUBS) stubs.clear();
      stubs.set(name, (stub = this.#createStub(service, name)));
    }
    return stub as Stub<S>;
  }

  cancelAll(): void {
    this.#link.caller.abandonAll('CANCELLED', 'cancelAll() was called');
  }

  close(): Promise<void> {
    return this.#link.close();
  }

  setReachable(reachable: boolean): void {
    this.#link.partition.setReachable(reachable);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #createStub(service: Service, name: string): object {
    if (typeof name !== 'string' || !name.isWellFormed())
      throw new TypeError('The name of an object must be a string');
    const link = this.#link;
    const methods = Object.keys(service.methods).map(
      (method) => new RemoteMethod(link, service, name, method),
    );
    return createStub(methods, {
      timeoutMs: link.settings.timeoutMs,
      signal: undefined,
      metadata: undefined,
      extras: undefined,
    });
  }
}
