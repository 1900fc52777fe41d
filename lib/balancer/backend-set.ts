import { type Failure, refusal, toRpcError } from '../contract/errors.js';
import { Alarm } from '../session/clock.js';
import { ClientCallIds } from '../session/call-id.js';
import { nodeClock } from '../transport/node-clock.js';
import type { PlainClient, PlainClientFactory } from '../client/plain-client.js';
import type { ClientSettings } from '../client/options.js';
import type { ClientState } from '../client/state.js';
import { StateWatch } from '../session/state-watch.js';
import { Backend, type BackendListener } from './backend.js';
import type { Placement } from './placement.js';

export interface BackendSetListener extends Pick<BackendListener, 'onWelcome' | 'onSessionEnded'> {
  /** A slot or a keyless call may have another backend now. */
  onChange(): void;
  /** This backend is unreachable or being removed, so the calls that can go elsewhere should. */
  onUnusable(backend: Backend): void;
  /** A server will not have this client, and no other can be reached. */
  onRejected(failure: Failure): void;
}

// Keyless calls are spread over this many servers. The others are dialled when a key leads to them.
const EAGER_BACKENDS = 16;
// How long `open` waits for the other servers once one has answered.
const STRAGGLER_MS = 250;
const REMOVAL_CHECK_MS = 250;

/** The backends of a balancer. It adds and removes them as the placement changes, and knows which are alive. */
export class BackendSet implements BackendListener {
  /** The backends share them, so that a call has the same id on each. */
  readonly callIds = new ClientCallIds();
  readonly state = new StateWatch<ClientState>('connecting');
  /** Prepares the client of each new backend. */
  onClient: ((client: PlainClient) => void) | undefined;
  private readonly byAddress = new Map<string, Backend>();
  /** The backends that take keyless calls now. */
  private ready: Backend[] = [];
  private cursor = 0;
  private rejection: Failure | undefined;
  /** Set until `open` has settled. */
  private checkOpened: (() => void) | undefined;
  private readonly closings = new Set<Promise<void>>();
  private readonly removalCheck = new Alarm(nodeClock, () => this.removeUnlisted());

  constructor(
    private readonly placement: Placement,
    private readonly settings: ClientSettings,
    private readonly factory: PlainClientFactory,
    private readonly listener: BackendSetListener,
  ) {}

  get all(): Backend[] {
    return [...this.byAddress.values()];
  }

  /** Why a call may find no server, if that is known. */
  get trouble(): Error | undefined {
    for (const { address, client, lost } of this.byAddress.values())
      if (lost && client.trouble !== undefined)
        return new Error(`${address}: ${client.trouble.message}`, { cause: client.trouble });
    return (
      this.placement.trouble ??
      (this.placement.addresses.length === 0 ? new Error('it has no servers') : undefined)
    );
  }

  get allLost(): boolean {
    return this.all.every((backend) => backend.lost);
  }

  /** Resolves when a client session is ready, and the other servers have had a moment. */
  open(): Promise<void> {
    const { connectTimeoutMs, waitsForServer } = this.settings;
    return new Promise((resolve, reject) => {
      const finish = (): void => {
        this.checkOpened = undefined;
        timer.cancel();
        stragglers.clear();
        if (this.ready.length > 0) return resolve();
        const { trouble } = this;
        const detail = `no server answered (${trouble?.message ?? `within ${connectTimeoutMs} ms`})`;
        const failure = this.rejection ?? refusal('UNAVAILABLE', detail, trouble);
        reject(toRpcError(`Cannot connect to ${this.placement.label}`, failure));
      };
      const timer = nodeClock.after(connectTimeoutMs, finish);
      const stragglers = new Alarm(nodeClock, () => this.ready.length > 0 && finish());
      timer.hold(true);
      this.checkOpened = () => {
        const allTried = this.all.every((backend) => backend.tried);
        const hopeless = this.allLost && (!waitsForServer || this.rejection !== undefined);
        if (allTried && (this.ready.length > 0 || hopeless)) finish();
        else if (this.ready.length > 0) stragglers.fireWithin(STRAGGLER_MS);
      };
      this.follow();
    });
  }

  /** Begins to dial, and to follow the placement. */
  follow(): void {
    this.placement.watch(() => this.update());
    this.update();
  }

  /** The less busy of two backends, which come round in turn. A server that hangs soon gets no more calls. */
  leastBusy(): Backend | undefined {
    const { ready } = this;
    if (ready.length < 2) return ready.at(0);
    const first = ready[(this.cursor = (this.cursor + 1) % ready.length)];
    const second = ready[(this.cursor + 1) % ready.length];
    return second.client.load < first.client.load ? second : first;
  }

  /** The address of the server that has a slot. */
  ownerOf(slot: number): string | undefined {
    return this.placement.ownerOf(slot, this.isAlive);
  }

  /** The backend for a slot that a call is waiting for, unless it has none or that one is dead. */
  backendFor(slot: number): Backend | undefined {
    const address = this.ownerOf(slot);
    if (address === undefined) return undefined;
    const backend = this.byAddress.get(address) ?? this.add(address);
    if (!backend.dead) return backend;
    backend.client.reconnectSoon();
    return undefined;
  }

  /** Calls are waiting, so if no server is there, a long back-off is cut short. */
  reconnectSoon(): void {
    if (this.ready.length === 0) for (const { client } of this.byAddress.values()) client.reconnectSoon();
  }

  onChange(backend: Backend): void {
    if (backend.lost) this.placement.refreshSoon?.();
    this.update();
  }

  onWelcome(backend: Backend): void {
    this.listener.onWelcome(backend);
  }

  onSessionEnded(backend: Backend): void {
    this.listener.onSessionEnded(backend);
  }

  onUnreachable(backend: Backend): void {
    this.listener.onUnusable(backend);
  }

  onRejected(failure: Failure): void {
    this.rejection = failure;
    if (this.allLost) this.listener.onRejected(failure);
  }

  async close(): Promise<void> {
    this.state.set('closed');
    this.placement.close();
    this.removalCheck.clear();
    this.ready = [];
    await Promise.all([...this.closings, ...this.all.map((backend) => backend.close())]);
  }

  private readonly isAlive = (address: string): boolean => this.byAddress.get(address)?.dead !== true;

  private add(address: string): Backend {
    const settings = { ...(this.placement.settingsFor?.(address) ?? this.settings), callIds: this.callIds };
    const backend = new Backend(address, (observer) => this.factory.open(address, settings, observer), this);
    this.byAddress.set(address, backend);
    this.onClient?.(backend.client);
    return backend;
  }

  private update(): void {
    if (this.state.current === 'closed') return;
    const { addresses } = this.placement;
    const undialled = addresses.filter((address) => !this.byAddress.has(address));
    let alive = addresses.filter(this.isAlive).length - undialled.length;
    for (; alive < EAGER_BACKENDS && undialled.length > 0; alive++)
      this.add(undialled.splice(Math.floor(nodeClock.random() * undialled.length), 1)[0]);
    this.ready = addresses
      .flatMap((address) => this.byAddress.get(address) ?? [])
      .filter((backend) => backend.connected && !backend.dead);
    if (this.ready.length > 0) this.state.set('connected');
    else if (this.state.current === 'connected') this.state.set('reconnecting', this.trouble);
    this.listener.onChange();
    this.removeUnlisted();
    this.checkOpened?.();
  }

  /** A server that is no longer listed keeps its backend while that is in use and works. */
  private removeUnlisted(): void {
    for (const [address, backend] of this.byAddress) {
      if (this.placement.lists(address)) continue;
      if (backend.inUse && !backend.lost) {
        this.removalCheck.fireWithin(REMOVAL_CHECK_MS);
        continue;
      }
      this.byAddress.delete(address);
      this.listener.onUnusable(backend);
      backend.client.abandonAll('UNAVAILABLE', `the server is no longer part of ${this.placement.label}`);
      const closing = backend.close().then(() => void this.closings.delete(closing));
      this.closings.add(closing);
    }
  }
}
