import type { Failure } from '../contract/errors.js';
import { Alarm } from '../session/clock.js';
import { nodeClock } from '../transport/node-clock.js';
import type { PlainClient } from '../client/plain-client.js';
import type { ConnectionObserver } from '../client/state.js';

export interface BackendListener {
  /** Its `connected`, `dead` or `tried` may have changed. */
  onChange(backend: Backend): void;
  /** Its server has welcomed it, and no call that has waited for that has been sent yet. */
  onWelcome(backend: Backend): void;
  onSessionEnded(backend: Backend): void;
  /** It cannot be reached, so the calls that can go elsewhere should. */
  onUnreachable(backend: Backend): void;
  /** Its server will not have this client. */
  onRejected(failure: Failure): void;
}

// A cut is repaired sooner than this, and a key should not leave its server for a cut.
const DEAD_AFTER_MS = 1000;

/** One of the balancer's servers: a plain client of it, and whether it can be counted on. */
export class Backend implements ConnectionObserver {
  readonly client: PlainClient;
  connected = false;
  /** The server cannot be reached, or is shutting down. It gets no new calls. */
  dead = false;
  /** Whether the first try to connect is over. */
  tried = false;
  private hasAnswered = false;
  private readonly connectDeadline = new Alarm(nodeClock, () => this.markUnreachable());

  constructor(
    readonly address: string,
    open: (observer: ConnectionObserver) => PlainClient,
    private readonly listener: BackendListener,
  ) {
    this.client = open(this);
    this.connectDeadline.fireWithin(DEAD_AFTER_MS);
  }

  /** No reply is to be expected from it. A server that is shutting down is dead, but not yet lost. */
  get lost(): boolean {
    return this.dead && !this.connected;
  }

  /** Whether closing it would end a call, a reference or a stream. */
  get inUse(): boolean {
    const { callsInFlight, references } = this.client.stats();
    return callsInFlight + references.exported + references.imported > 0;
  }

  onConnected(): void {
    this.connectDeadline.clear();
    this.connected = this.tried = this.hasAnswered = true;
    this.dead = false;
    this.listener.onWelcome(this);
    this.listener.onChange(this);
  }

  onDisconnected(refused: boolean, opened: boolean): void {
    this.connected = false;
    this.tried ||= refused;
    // A run of cuts may be a bad network, so a server that has answered before gets its time.
    if (this.dead || (refused && !(opened && this.hasAnswered))) return this.markUnreachable();
    this.connectDeadline.fireWithin(DEAD_AFTER_MS);
    this.client.reconnectSoon();
    this.listener.onChange(this);
  }

  onSessionEnded(): void {
    this.listener.onSessionEnded(this);
  }

  onServerClosing(): void {
    if (this.dead) return;
    this.dead = true;
    this.listener.onChange(this);
  }

  onReconnectTimeout(): void {
    this.markUnreachable();
  }

  onRejected(failure: Failure): void {
    this.dead = this.tried = true;
    this.connected = false;
    this.listener.onSessionEnded(this);
    this.listener.onUnreachable(this);
    this.listener.onRejected(failure);
  }

  close(): Promise<void> {
    this.connectDeadline.clear();
    return this.client.close();
  }

  private markUnreachable(): void {
    this.dead = true;
    this.listener.onUnreachable(this);
    this.listener.onChange(this);
  }
}
