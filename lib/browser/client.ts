import { type Client, ClientBase, type ClientStats, nameToBind } from '../client/client.js';
import type { Service, Stub } from '../contract/service.js';
import { assertFree } from '../dispatch/directory.js';
import { functionsOf } from '../dispatch/handler.js';
import { revokeAll } from '../dispatch/objects/owners.js';
import type { Link } from './link.js';
import type { Session } from './session.js';

export class BrowserClient extends ClientBase implements Client {
  readonly #session: Session;

  constructor(link: Link) {
    super(link.state);
    this.#session = link.session;
  }

  get<S extends Service>(service: S, name?: string): Stub<S> {
    return this.#session.stubs.get(service, name);
  }

  bind(service: Service, object: object, options: { readonly name?: string } = {}): void {
    const { named } = this.#session;
    const name = nameToBind(service, options);
    assertFree(named, name);
    functionsOf(service, object, 'The object given to bind()');
    named.set(name, { kind: 'ref', object, contract: service, implementation: object });
  }

  unbind(nameOrObject: string | object): boolean {
    const { named } = this.#session;
    if (typeof nameOrObject === 'string') return named.delete(nameOrObject);
    let found = revokeAll(nameOrObject, this.#session);
    for (const [name, { object }] of named) if (object === nameOrObject) found = named.delete(name);
    return found;
  }

  cancelAll(): void {
    this.#session.calls.abandonAll('CANCELLED', 'cancelAll() was called');
  }

  close(): Promise<void> {
    return this.#session.link.close();
  }

  stats(): ClientStats {
    const { calls, exports, imports } = this.#session;
    return {
      callsInFlight: calls.awaited.size,
      references: { exported: exports.size, imported: imports.size },
    };
  }

  setReachable(reachable: boolean): void {
    const { link } = this.#session;
    if (typeof reachable !== 'boolean') throw new TypeError('setReachable() takes true or false');
    link.reachable = reachable;
    if (reachable && link.socket?.broken) link.drop('the connection closed');
  }
}
