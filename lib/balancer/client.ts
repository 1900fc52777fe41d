import type { Region } from '../codec/region.js';
import { objectToBind, targetToUnbind } from '../contract/implementation.js';
import type { Service, Stub } from '../contract/service.js';
import { describe } from '../contract/signature.js';
import { dressed } from '../objects/remote-peer.js';
import { Directory } from '../dispatch/directory.js';
import { functionsOf } from '../dispatch/handler.js';
import { referenceStats } from '../objects/counts.js';
import { RemoteMethod } from '../dispatch/remote-method.js';
import { StubCache } from '../dispatch/stub-cache.js';
import { createStub, settingsFor } from '../dispatch/stub.js';
import type { OutgoingCall } from '../session/outgoing-call.js';
import { Partition } from '../transport/partition.js';
import { type Client, ClientBase, type ClientStats, nameToBind } from '../client/client.js';
import type { Link } from '../client/link.js';
import type { ClientSettings } from '../client/options.js';
import { PooledObjectMethod } from './object-method.js';
import type { Placement } from './placement.js';
import { Pool } from './pool.js';
import type { Seat } from './seat.js';

function releaseUnread(region: Region, start: number, end: number, { via }: OutgoingCall): void {
  (via as Seat).link.responder.counterpart.releaseUnread(region, start, end);
}

class PooledClient extends ClientBase implements Client {
  readonly #pool: Pool;
  readonly #stubs = new StubCache((contract, name) => this.#createStub(contract, name));
  /** What each link offers its server, also the links that are yet to be made. */
  readonly #bound = new Directory<never>();
  readonly #partition = new Partition();
  #closing: Promise<void> | undefined;

  constructor(pool: Pool) {
    super(pool.roster.state);
    this.#pool = pool;
    pool.roster.onSeat = ({ link }) => {
      for (const [name, { service, object }] of this.#bound.listings)
        link.responder.bind(name, service, object!);
      link.partition.setReachable(this.#partition.reachable);
    };
  }

  get #links(): Link[] {
    return [...this.#pool.seats.values()].map(({ link }) => link);
  }

  get<S extends Service>(service: S, name?: string): Stub<S> {
    return this.#stubs.get(service, name);
  }

  bind(service: Service, object: object, options: { readonly name?: string } = {}): void {
    const name = nameToBind(service, options, this.#pool.format);
    object = objectToBind(service, object);
    this.#bound.assertFree(name);
    functionsOf(service, object, 'The object given to bind()');
    this.#bound.listings.set(name, { service, object, entries: new Map<string, never>() });
    for (const { responder } of this.#links) responder.bind(name, service, object);
  }

  unbind(nameOrObject: string | object): boolean {
    nameOrObject = targetToUnbind(nameOrObject);
    const withdrawn = this.#links.filter(({ responder }) => responder.unbind(nameOrObject));
    return this.#bound.remove(nameOrObject).length + withdrawn.length > 0;
  }

  cancelAll(): void {
    this.#pool.abandonAll('CANCELLED', 'cancelAll() was called');
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#pool.close());
  }

  stats(): ClientStats {
    const links = this.#links;
    return {
      callsInFlight: links.reduce(
        (sum, { caller }) => sum + caller.outstanding,
        this.#pool.lobby.outstanding,
      ),
      references: referenceStats(links.map(({ responder }) => responder.side.tally)),
    };
  }

  setReachable(reachable: boolean): void {
    for (const { partition } of [{ partition: this.#partition }, ...this.#links])
      partition.setReachable(reachable);
  }

  #createStub(contract: Service, object: string): object {
    const pool = this.#pool;
    const { interceptors, timeoutMs } = pool.settings;
    const methods = Object.entries(contract.methods).map(([name, declared]) => {
      const method = describe(declared).hasReferences
        ? new PooledObjectMethod(pool, contract, object, name)
        : new RemoteMethod(pool, contract, object, name, releaseUnread);
      return dressed(method, declared, interceptors);
    });
    return createStub(methods, settingsFor({ contract, peer: pool, name: object }, timeoutMs));
  }
}

/** It closes the placement with the client, also if it fails. */
export async function connectPool(placement: Placement, settings: ClientSettings): Promise<Client> {
  const pool = new Pool(placement, settings);
  const client = new PooledClient(pool);
  try {
    await pool.roster.open();
    return client;
  } catch (error) {
    await client.close();
    throw error;
  }
}
