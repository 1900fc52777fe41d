import type { SharedSettings } from '../client/options.js';
import { StateWatch } from '../client/state.js';
import {
  CLOSE_MS,
  CUTS_IN_A_ROW,
  FIRST_RETRY_MS,
  HURRIED_RETRY_MS,
  LAPSE_LEASES,
  MAX_ATTEMPT_MS,
  MAX_RETRY_MS,
} from '../client/timing.js';
import { type Failure, messageOf, refusal, type RpcErrorCode, toRpcError } from '../contract/errors.js';
import type { Clock, Timer } from '../protocol/clock.js';
import { Goodbye } from '../protocol/native/bodies.js';
import { Kind } from '../protocol/native/pdu.js';
import type { Lossy } from '../transport/lossy.js';
import type { Pdu } from './pdus.js';
import { Session } from './session.js';
import { type BrowserSocket, Socket } from './socket.js';

/** Keeps one connection up for a client session, by dialling again with back-off whenever it goes down. */
export class Link {
  readonly state = new StateWatch();
  readonly session: Session;
  /** Whether there is a connection whose handshake is over. */
  ready = false;
  reachable = true;
  /** Why there is no connection, if that is known. */
  trouble: Error | undefined;
  private closing: Promise<void> | undefined;
  socket: Socket | undefined;
  attempts = 0;
  private retryMs = FIRST_RETRY_MS;
  private retryAt = 0;
  private downsInARow = 0;
  private awake = false;
  /** Until the next attempt, the end of this one, or the next ping. */
  private timer: Timer | undefined;
  /** Until the first client session is overdue, or until the one that has no connection lapses. */
  private patience: Timer | undefined;
  private opening: ((failure?: Failure) => void) | undefined;

  constructor(
    readonly address: string,
    private readonly dial: () => BrowserSocket,
    readonly settings: SharedSettings,
    readonly lossy: Lossy | undefined,
    private readonly clock: Clock,
  ) {
    this.session = new Session(this, settings, clock);
  }

  /** For the end of an error message. */
  get why(): string {
    return this.trouble ? ` (not connected: ${this.trouble.message})` : '';
  }

  /** Resolves when the first client session is ready. */
  open(): Promise<void> {
    return new Promise((resolve, reject) => {
      const { connectTimeoutMs } = this.settings;
      this.patience = this.clock.after(connectTimeoutMs, () =>
        this.opening!(
          refusal('UNAVAILABLE', `no client session within ${connectTimeoutMs} ms${this.why}`, this.trouble),
        ),
      );
      this.opening = (failure) => {
        this.opening = undefined;
        if (!failure) return resolve();
        void this.close();
        reject(toRpcError(`Cannot connect to ${this.address}`, failure));
      };
      this.redial();
    });
  }

  /** It leaves at the end of this turn. Without a connection it is dropped, and a new one repairs that. */
  send(pdu: Pdu): void {
    if (this.ready) this.socket!.outbox.push(pdu);
    this.wake();
  }

  wake(): void {
    if (!this.awake) this.clock.defer(() => this.endTurn());
    this.awake = true;
  }

  /** The handshake is over, and calls may go. */
  established(): void {
    this.ready = true;
    this.trouble = undefined;
    this.downsInARow = 0;
    this.patience?.cancel();
    this.settings.log.write('info', `connected to ${this.address}`);
    this.session.answers.replayAll();
    this.session.calls.connectionChanged();
    this.state.set('connected');
    this.opening?.();
  }

  /** The server has done more than greet, so this is no loop of connections that fail at once. */
  proven(): void {
    this.retryMs = FIRST_RETRY_MS;
  }

  /** Someone is waiting now, so a long back-off from while nobody was is cut short. */
  hurry(): void {
    if (this.retryAt - this.clock.now() <= HURRIED_RETRY_MS) return;
    this.retryMs = HURRIED_RETRY_MS;
    this.retryLater();
  }

  after(delayMs: number, task: () => void): void {
    this.timer?.cancel();
    this.timer = this.clock.after(delayMs, task);
  }

  endSession(code: RpcErrorCode, detail: string, runAnew: boolean, lastReceived?: number): void {
    this.settings.log.write('warn', `the client session with ${this.address} ended: ${detail}`, { code });
    this.session.end(code, detail, runAnew, lastReceived);
  }

  /** The server will not have this client, and trying again at once would not change that. */
  turnedAway(code: RpcErrorCode, detail: string, cause?: unknown): void {
    this.opening?.(refusal(code, detail, cause));
    this.session.calls.abandonAll(code, detail, cause);
    this.drop(detail);
  }

  drop(reason: string): void {
    const { socket, ready, session, settings } = this;
    if (!socket) return;
    const error = (this.trouble = new Error(reason));
    this.socket = undefined;
    this.ready = false;
    socket.close();
    this.retryLater();
    if (ready) {
      this.state.set('reconnecting', error);
      session.calls.connectionChanged();
      this.patience = this.clock.after(session.terms!.leaseMs * LAPSE_LEASES, () => this.lapse());
    }
    settings.log.write(ready ? 'warn' : 'debug', `no connection to ${this.address}: ${reason}`);
    if (!settings.retransmit)
      this.endSession('UNAVAILABLE', `the connection broke, and retransmit is off (${reason})`, false);
    if (!socket.opened && !settings.patient) this.opening?.(refusal('UNAVAILABLE', reason, error));
    if ((!socket.opened || ++this.downsInARow > CUTS_IN_A_ROW) && !settings.reconnectTimeoutMs)
      session.calls.abandonAll('UNAVAILABLE', `there is no connection${this.why}`, error);
  }

  close(): Promise<void> {
    return (this.closing ??= new Promise((resolve) => {
      const { session } = this;
      const failure = refusal('CANCELLED', 'the client was closed');
      this.state.set('closed');
      this.endTurn();
      session.calls.abandonAll(failure.code, failure.detail);
      session.end(failure.code, failure.detail);
      this.send([[Kind.GOODBYE, 0, 0], Goodbye.encode(failure).bytes]);
      this.socket?.flush();
      const closed = (): void => resolve(timer.cancel());
      const timer = this.clock.after(this.ready ? CLOSE_MS : 0, closed);
      this.timer?.cancel();
      this.socket?.close(closed);
      this.socket = undefined;
      this.ready = false;
      session.calls.connectionChanged();
      this.patience?.cancel();
    }));
  }

  private endTurn(): void {
    this.session.calls.endTurn();
    this.awake = false;
    this.socket?.flush();
  }

  private redial(): void {
    this.attempts++;
    this.after(MAX_ATTEMPT_MS, () => this.drop(`the server did not answer within ${MAX_ATTEMPT_MS} ms`));
    try {
      this.socket = new Socket(this, this.dial());
    } catch (cause) {
      // A page from https:// may not open ws://.
      this.retryLater();
      this.opening?.(refusal('UNAVAILABLE', messageOf(cause), cause));
    }
  }

  private retryLater(): void {
    const delayMs = this.clock.random() * this.retryMs;
    this.retryMs = Math.min(this.retryMs * 2, MAX_RETRY_MS);
    this.retryAt = this.clock.now() + delayMs;
    this.after(delayMs, () => this.redial());
  }

  /** No deadline ends a stream or a callback, so without this they would wait for ever for a server that is gone. */
  private lapse(): void {
    const { secret, exports, imports, terms } = this.session;
    if (!secret || !(exports.size + imports.size)) return;
    const detail = `there has been no connection for longer than the lease of ${terms!.leaseMs} ms`;
    this.endSession('SESSION_EXPIRED', detail, true);
    this.drop(detail);
  }
}
