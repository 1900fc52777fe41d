import { objectToBind, targetToUnbind } from '../contract/implementation.js';
import type { Service, Stub } from '../contract/service.js';
import { describe } from '../contract/signature.js';
import { Directory, type Listing } from '../dispatch/directory.js';
import { handlersOf } from '../dispatch/handler.js';
import { StubCache } from '../dispatch/stub-cache.js';
import { buildStub } from '../dispatch/stub.js';
import { wrapForCaller } from '../objects/remote-peer.js';
import { Partition } from '../transport/partition.js';
import { type Client, ClientBase, type ClientStats, nameToBind } from '../client/client.js';
import type { PlainClient, PlainClientFactory } from '../client/plain-client.js';
import type { ClientSettings } from '../client/options.js';
import { PlainMethod } from './balanced-method.js';
import { Balancer } from './balancer.js';
import type { Placement } from './placement.js';
import { ReferenceMethod } from './reference-method.js';

/** The `Client` of several servers. Its stubs call through a balancer, and the rest goes to each server's client. */
class BalancedClient extends ClientBase implements Client {
  readonly #balancer: Balancer;
  readonly #stubs = new StubCache((contract, name) => this.#createStub(contract, name));
  /** The objects that every server is offered, also the servers that are yet to be dialled. */
  readonly #bound = new Directory<never>();
  /** As `bind` was given them, which may be with schemas. */
  readonly #given = new WeakMap<Listing<never>, object>();
  /** It has no connections, and only checks and keeps the setting for the servers that are yet to be dialled. */
  readonly #partition = new Partition();
  #closing: Promise<void> | undefined;

  constructor(balancer: Balancer) {
    super(balancer.backends.state);
    this.#balancer = balancer;
    balancer.backends.onClient = (client) => {
      for (const [name, listing] of this.#bound.listings)
        client.bind(listing.service, this.#given.get(listing) as never, { name });
      client.setReachable(this.#partition.reachable);
    };
  }

  get #clients(): PlainClient[] {
    return this.#balancer.backends.all.map(({ client }) => client);
  }

  get<S extends Service>(service: S, name?: string): Stub<S> {
    return this.#stubs.get(service, name);
  }

  bind(service: Service, given: object, options: { readonly name?: string } = {}): void {
    const name = nameToBind(service, options, this.#balancer.format);
    const listing = { service, object: objectToBind(service, given), entries: new Map<string, never>() };
    this.#bound.assertFree(name);
    // It throws now what a server that is dialled later would.
    handlersOf(service, given, 'The object given to bind()', { name, shards: 0, interceptors: [] });
    this.#bound.listings.set(name, listing);
    this.#given.set(listing, given);
    for (const client of this.#clients) client.bind(service, given as never, { name });
  }

  unbind(nameOrObject: string | object): boolean {
    nameOrObject = targetToUnbind(nameOrObject);
    const withdrawn = this.#clients.filter((client) => client.unbind(nameOrObject));
    return this.#bound.remove(nameOrObject).length + withdrawn.length > 0;
  }

  cancelAll(): void {
    this.#balancer.cancelAll();
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#balancer.close());
  }

  stats(): ClientStats {
    const all = this.#clients.map((client) => client.stats());
    const sum = (count: (stats: ClientStats) => number): number =>
      all.reduce((total, stats) => total + count(stats), 0);
    return {
      callsInFlight: this.#balancer.callsWaiting + sum(({ callsInFlight }) => callsInFlight),
      references: {
        exported: sum(({ references }) => references.exported),
        imported: sum(({ references }) => references.imported),
      },
    };
  }

  setReachable(reachable: boolean): void {
    this.#partition.setReachable(reachable);
    for (const client of this.#clients) client.setReachable(reachable);
  }

  #createStub(contract: Service, object: string): object {
    const balancer = this.#balancer;
    const { interceptors, timeoutMs, asyncStackTraces } = balancer.settings;
    return buildStub({ contract, peer: balancer, name: object }, timeoutMs, (name, declared) => {
      const Method = describe(declared).hasReferences ? ReferenceMethod : PlainMethod;
      return wrapForCaller(
        new Method(balancer, contract, object, name),
        declared,
        interceptors,
        balancer,
        asyncStackTraces,
      );
    });
  }
}

/** Resolves when one server has answered. The client closes the placement, also if it cannot connect. */
export async function connectBalanced(
  placement: Placement,
  settings: ClientSettings,
  factory: PlainClientFactory,
): Promise<Client> {
  const balancer = new Balancer(placement, settings, factory);
  const client = new BalancedClient(balancer);
  try {
    await balancer.backends.open();
    return client;
  } catch (error) {
    await client.close();
    throw error;
  }
}
