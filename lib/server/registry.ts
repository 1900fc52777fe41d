import { objectToBind } from '../contract/implementation.js';
import { hashKey, keyHasherOf } from '../contract/key.js';
import { type Method, method as declareMethod, type Service } from '../contract/service.js';
import { contractsFrom, describe } from '../contract/signature.js';
import { t } from '../contract/types.js';
import { Directory } from '../dispatch/directory.js';
import { type Handler, handlersOf } from '../dispatch/handler.js';
import type { ServerInterceptor } from '../dispatch/interceptors.js';
import type { StoreTerms } from '../session/resends.js';
import { UNDECLARED_HANDLER } from '../shard/record.js';
import { Meter } from './meters.js';

/** One method of one registered object or mounted service. */
export class Endpoint {
  /** Cleared by `unbind`. */
  registered = true;
  readonly meter = new Meter();
  /** Whether its thread will remember the caller, and so must hear when the client session ends. */
  remembersCaller = true;
  hasReferences = true;
  /** Whether a server that is shutting down still takes its calls. */
  outlastsDrain = false;
  /** Whether a call runs again if its shard dies. A stateful service can tell whether it has committed. */
  isRepeatable = false;

  /**
   * @param handler Set if it is bound, and so runs on the poll manager's thread.
   * @param shards If it is mounted, how many shards run it, and `handlerIndex` finds it on them.
   */
  constructor(
    readonly objectName: string,
    readonly label: string,
    readonly method: Method,
    readonly handler: Handler | undefined,
    readonly shards: number,
    readonly handlerIndex: number,
  ) {}

  get isBound(): boolean {
    return this.shards === 0;
  }

  /** It stands for the methods of references, which may live on any thread. */
  get isByReference(): boolean {
    return this.shards === Infinity;
  }
}

/** Only the thread that owns a reference knows its methods, so the calls on all of them share an endpoint. */
function undeclared(label: string): Endpoint {
  return new Endpoint('', label, declareMethod([], t.void), undefined, Infinity, UNDECLARED_HANDLER);
}

/** Another way to find endpoints than by name, such as the classic dialect's numbers. */
export interface EndpointIndex {
  /** Adds those of one object, or throws and adds none. */
  add(endpoints: readonly Endpoint[]): void;
  remove(endpoint: Endpoint): void;
}

/** What a server offers. */
export class Registry {
  readonly directory = new Directory<Endpoint>();
  readonly references = undeclared('(references)');
  readonly upkeep = Object.assign(undeclared('(streams and releases)'), { outlastsDrain: true });
  /** The hashes of the names of the mounted services whose calls a client may run anew. */
  readonly mountedIdempotent: number[] = [];
  /** Set once the stateful services are known. */
  store: StoreTerms | undefined = undefined;
  private readonly hidden: Endpoint[] = [this.references, this.upkeep];
  private readonly indexes: EndpointIndex[] = [];
  private mountedMethods = 0;

  constructor(private readonly interceptors: readonly ServerInterceptor[]) {}

  /** @param given An object, or an implementation. */
  bind(name: string, service: Service, given: object): void {
    const object = objectToBind(service, given);
    const handlers = handlersOf(service, given, 'The object given to bind()', {
      name,
      shards: 0,
      interceptors: this.interceptors,
    });
    this.add(
      name,
      service,
      object,
      (label, method, at) => new Endpoint(name, label, method, handlers[at], 0, 0),
    );
  }

  /** The shards number their handlers in the order of these calls. */
  mount(name: string, service: Service, shards: number): void {
    this.add(
      name,
      service,
      undefined,
      (label, method, at) => new Endpoint(name, label, method, undefined, shards, this.mountedMethods + at),
    );
    this.mountedMethods += Object.keys(service.methods).length;
    if (Object.values(service.methods).some(({ idempotent }) => idempotent))
      this.mountedIdempotent.push(hashKey(name) | 0);
  }

  /** An endpoint that no name leads to, for the one handler that a feature has on the shards after all that are mounted. */
  addHidden(name: string, label: string, method: Method, shards: number): Endpoint {
    const endpoint = new Endpoint(name, label, method, undefined, shards, this.mountedMethods);
    endpoint.hasReferences = false;
    this.hidden.push(endpoint);
    return endpoint;
  }

  /** Returns whether anything was bound. */
  unbind(nameOrObject: string | object): boolean {
    const listings = this.directory.remove(nameOrObject);
    for (const endpoint of listings.flatMap(({ entries }) => [...entries.values()])) {
      endpoint.registered = false;
      for (const index of this.indexes) index.remove(endpoint);
    }
    return listings.length > 0;
  }

  addIndex(index: EndpointIndex): void {
    for (const { entries } of this.directory.listings.values()) index.add([...entries.values()]);
    this.indexes.push(index);
  }

  *endpoints(): Iterable<Endpoint> {
    for (const { entries } of this.directory.listings.values()) yield* entries.values();
    yield* this.hidden;
  }

  private add(
    name: string,
    service: Service,
    object: object | undefined,
    endpointOf: (label: string, method: Method, at: number) => Endpoint,
  ): void {
    this.directory.assertFree(name);
    // This and the key's hasher throw on a faulty contract, which is better known now than at the first call.
    contractsFrom(service);
    const entries = new Map<string, Endpoint>();
    for (const [methodName, method] of Object.entries(service.methods)) {
      const label = `${service.name}.${methodName}`;
      keyHasherOf(method, label);
      const endpoint = endpointOf(label, method, entries.size);
      endpoint.hasReferences = describe(method).hasReferences;
      endpoint.remembersCaller = method.context || endpoint.hasReferences || this.interceptors.length > 0;
      entries.set(methodName, endpoint);
    }
    for (const index of this.indexes) index.add([...entries.values()]);
    this.directory.listings.set(name, { service, object, entries });
  }
}
