import { randomBytes } from 'node:crypto';
import { withoutNull } from '../contract/option-types.js';
import { type Implementation, objectToBind, targetToUnbind } from '../contract/implementation.js';
import { assertKnownKeys, assertService, type Handlers, type Service } from '../contract/service.js';
import { numberSetting } from '../session/settings.js';
import { hooksOf } from '../cluster/slots/hooks.js';
import type { Listener } from '../transport/listener.js';
import { nodeClock } from '../transport/node-clock.js';
import type { AdminOptions } from '../observe/admin/listener.js';
import type { Phase } from '../observe/admin/routes.js';
import { classicAcceptor } from '../classic/acceptor.js';
import {
  type Acceptable,
  type AcceptOptions,
  type DialectName,
  type Listening,
  type ListenOptions,
  planListener,
  takeOver,
} from './listeners.js';
import type { Gateway } from '../http/gateway.js';
import { type HttpHandler, httpHandlerOf, type HttpHandlerOptions } from './http-handler.js';
import { MountedServices, type MountOptions } from './mounted-services.js';
import type { ClusterRole } from './cluster-role.js';
import { shutDown, stopListening } from './shutdown.js';
import { nativeAcceptor } from '../server/native/acceptor.js';
import { resolveServerOptions, type ServerOptions } from '../server/options.js';
import { type Acceptor, PollManager } from '../server/poll-manager.js';
import { bindReflection } from '../server/reflection.js';
import { type ServerStats, statsOf } from '../observe/stats.js';
import { assertStore } from '../state/store.js';
import { ServerSlots } from '../cluster/slots/server-slots.js';

export interface Server extends AsyncDisposable {
  /** Runs a service on the shards. Each imports `moduleUrl`, whose default export is made by `implement`. Call it before `listen`. */
  mount(service: Service, moduleUrl: URL | string, options?: MountOptions): void;
  /** Serves an existing object on this thread. Only the contract's methods can be reached. */
  bind<S extends Service>(
    service: S,
    object: Handlers<NoInfer<S>> | Implementation<NoInfer<S>>,
    options?: { readonly name?: string },
  ): void;
  /** Withdraws a name, or an object's names and the references to it. Returns false if there were none. */
  unbind(nameOrObject: string | object): boolean;
  /** Resolves, with the real port, once the shards are ready. It may be called for several addresses. */
  listen(address: string | number, options?: ListenOptions): Promise<Listening>;
  /** Serves a duplex stream, or a WebSocket from `ws`, that someone else has accepted. Resolves when it is being read. */
  accept(connection: Acceptable, options?: AcceptOptions): Promise<void>;
  /** Serves calls as JSON inside Express, Fastify, NestJS or `node:http`. Its first request starts the shards, unless they run. */
  httpHandler(options?: HttpHandlerOptions): HttpHandler;
  /**
   * Serves `/healthz`, `/readyz`, `/metrics` and a live page over HTTP, without authentication, until `close` is
   * done. The address defaults to a free port on 127.0.0.1. Resolves to its URL.
   */
  listenAdmin(address?: string | number, options?: AdminOptions): Promise<{ address: string }>;
  /** Stops accepting, answers the calls that it has, disposes of mounted handlers, and stops. After `timeoutMs` (10,000) it gives up on them. */
  close(options?: { readonly timeoutMs?: number }): Promise<void>;
  /** A copy of the counters as they are now. */
  stats(): ServerStats;
  /** While false, all traffic is dropped in silence, as in a network partition. */
  setReachable(reachable: boolean): void;
}

// For the shards to dispose of handlers that never got a call.
const FAILED_LISTEN_GRACE_MS = 1000;

class NodeServer implements Server {
  readonly #manager: PollManager;
  readonly #acceptors: Record<DialectName, Acceptor>;
  readonly #mounted: MountedServices;
  readonly #listeners: Listener[] = [];
  readonly #adminListeners: Listener[] = [];
  #phase: Phase = 'starting';
  #pendingListens = 0;
  #hasAccepted = false;
  #isReadinessHeld = false;
  #closing: Promise<void> | undefined;
  #cluster: ClusterRole | undefined;
  #gateway: Gateway | undefined;

  constructor(options: ServerOptions) {
    this.#manager = new PollManager(resolveServerOptions(options), nodeClock, randomBytes);
    const { store } = options;
    if (store !== undefined) assertStore(store);
    this.#mounted = new MountedServices(this.#manager, store);
    this.#acceptors = {
      native: nativeAcceptor(this.#manager),
      classic: classicAcceptor(this.#manager),
    };
    if (this.#manager.settings.reflection) bindReflection(this.#manager.registry);
  }

  static assertMayJoin(server: Server): void {
    if (!(server instanceof NodeServer))
      throw new TypeError('joinCluster() takes a server from createServer() first');
    const { store } = server.#mounted;
    if (store !== undefined && !store.isShared)
      throw new Error(
        `A cluster cannot use ${store.description}: that store belongs to one server, so a key would leave its state behind when its slot moves. Use postgres(url).`,
      );
  }

  static managerOf(server: NodeServer): PollManager {
    return server.#manager;
  }

  static holdReadiness(server: NodeServer): () => void {
    server.#isReadinessHeld = true;
    return () => void (server.#isReadinessHeld = false);
  }

  static joinSlots(server: NodeServer, name: string, slots: number, handoverMs: number): ClusterRole {
    server.#assertOpen();
    if (server.#hasStarted || server.#cluster !== undefined)
      throw new Error('joinCluster() listens by itself, once: call it in place of the first listen()');
    return (server.#cluster = { name, slots: new ServerSlots(server.#manager, slots, handoverMs) });
  }

  get #hasStarted(): boolean {
    return this.#listeners.length + this.#pendingListens > 0 || this.#hasAccepted;
  }

  mount(service: Service, moduleUrl: URL | string, options: MountOptions = {}): void {
    assertService(service, 'mount()');
    assertKnownKeys(options, ['name', 'data', 'shards'], 'mount()');
    if (this.#hasStarted || this.#closing !== undefined) {
      throw new Error(
        `Mount ${service.name} before listen(), which starts the shards. bind() works at any time.`,
      );
    }
    this.#mounted.add(service, moduleUrl, options, new Error());
  }

  bind(service: Service, given: object, options: { readonly name?: string } = {}): void {
    assertService(service, 'bind()');
    assertKnownKeys(options, ['name'], 'bind()');
    const object = objectToBind(service, given);
    if (this.#cluster !== undefined && hooksOf(service, Object(object) as object) !== undefined)
      throw new Error(`This ${service.name} has slot hooks, so bind it before joinCluster()`);
    this.#manager.registry.bind(
      withoutNull('name', 'a string', options.name) ?? service.name,
      service,
      given,
    );
  }

  unbind(nameOrObject: string | object): boolean {
    nameOrObject = targetToUnbind(nameOrObject);
    const { registry, pipeline } = this.#manager;
    const revoked = typeof nameOrObject !== 'string' && pipeline.local.revoke(nameOrObject);
    return registry.unbind(nameOrObject) || revoked;
  }

  async listen(address: string | number, options: ListenOptions = {}): Promise<Listening> {
    const plan = planListener(address, options, this.#manager.settings);
    const { dialect } = plan;
    this.#assertOpen();
    this.#pendingListens++;
    try {
      await this.#prepare();
      const listener = await plan.open(
        (connection, facts) => this.#manager.accept(connection, this.#acceptors[dialect], facts),
        () => this.#openGateway(),
      );
      if (this.#closing !== undefined) stopListening(listener);
      this.#assertOpen();
      this.#listeners.push(listener);
      this.#phase = 'ready';
      this.#manager.log.write('info', `listening at ${listener.address}`, { dialect });
      // The function is not enumerable, so that the result can be posted to another thread.
      return Object.defineProperty({ address: listener.address }, 'setTls', {
        value: listener.setTls,
      }) as Listening;
    } catch (error) {
      // A server that listens nowhere must not keep its process alive.
      if (this.#listeners.length === 0 && this.#pendingListens === 1 && !this.#hasAccepted)
        await this.#mounted.stop(FAILED_LISTEN_GRACE_MS);
      throw error;
    } finally {
      this.#pendingListens--;
    }
  }

  async accept(socket: Acceptable, options: AcceptOptions = {}): Promise<void> {
    const taken = takeOver(socket, options, this.#manager.settings);
    if (taken === undefined) return;
    this.#hasAccepted = true;
    try {
      await this.#prepare();
    } catch (error) {
      taken.connection.destroy();
      // Connections keep coming while a server closes, and that is nobody's mistake.
      if (this.#closing !== undefined) return;
      throw error;
    }
    this.#manager.accept(taken.connection, this.#acceptors[taken.dialect], () => taken.facts);
    if (this.#phase === 'starting') this.#phase = 'ready';
  }

  httpHandler(options: HttpHandlerOptions = {}): HttpHandler {
    const start = async (): Promise<Gateway> => {
      this.#hasAccepted = true;
      await this.#prepare();
      if (this.#phase === 'starting') this.#phase = 'ready';
      return this.#openGateway();
    };
    return httpHandlerOf(options, () => this.#gateway ?? start(), this.#manager.log);
  }

  async listenAdmin(address: string | number = 0, options: AdminOptions = {}): Promise<{ address: string }> {
    this.#assertOpen();
    const { listenForAdmin } = await import('../observe/admin/listener.js');
    const listener = await listenForAdmin(address, options, {
      phase: () => (this.#phase === 'ready' && this.#isReadinessHeld ? 'starting' : this.#phase),
      problems: () => this.#mounted.problems(),
      stats: () => this.stats(),
    });
    if (this.#closing !== undefined) stopListening(listener);
    this.#assertOpen();
    this.#adminListeners.push(listener);
    this.#manager.log.write('info', `the admin page is at ${listener.address}`);
    return { address: listener.address };
  }

  async close(options: { readonly timeoutMs?: number } = {}): Promise<void> {
    assertKnownKeys(options, ['timeoutMs'], 'close()');
    const timeoutMs = numberSetting('timeoutMs', options.timeoutMs, { default: 10_000, min: 0 });
    await (this.#closing ??= this.#shutDown(timeoutMs));
  }

  stats(): ServerStats {
    return statsOf(this.#manager, this.#mounted.stats(), this.#mounted.storeStats());
  }

  setReachable(reachable: boolean): void {
    this.#manager.partition.setReachable(reachable);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #assertOpen(): void {
    if (this.#closing !== undefined) throw new Error('The server is closed');
  }

  async #prepare(): Promise<void> {
    await this.#manager.settings.interceptors.load();
    this.#assertOpen();
    await this.#mounted.start(this.#cluster);
    this.#assertOpen();
  }

  /** Only a server that speaks HTTP loads the code for it. */
  async #openGateway(): Promise<Gateway> {
    const { Gateway } = await import('../http/gateway.js');
    this.#assertOpen();
    return (this.#gateway ??= new Gateway(this.#manager));
  }

  #shutDown(timeoutMs: number): Promise<void> {
    this.#phase = 'draining';
    return shutDown(timeoutMs, {
      manager: this.#manager,
      mounted: this.#mounted,
      cluster: this.#cluster,
      gateway: () => this.#gateway,
      listeners: this.#listeners,
      adminListeners: this.#adminListeners,
    });
  }
}

/** From now on the server starts a keyed call only while it has the key's slot. */
export function joinSlots(server: Server, name: string, slots: number, handoverMs: number): ClusterRole {
  return NodeServer.joinSlots(server as NodeServer, name, slots, handoverMs);
}

export function assertMayJoin(server: Server): void {
  NodeServer.assertMayJoin(server);
}

/** A server is ready from its first `listen`. After this it is not until the returned function is called too. */
export function holdReadiness(server: Server): () => void {
  return NodeServer.holdReadiness(server as NodeServer);
}

export function managerOf(server: Server): PollManager {
  return NodeServer.managerOf(server as NodeServer);
}

/** Makes a server. Threads start at `listen`, and only if something is mounted. */
export function createServer(options: ServerOptions = {}): Server {
  return new NodeServer(options);
}
