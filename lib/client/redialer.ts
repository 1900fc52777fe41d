import { isA } from '../codec/checks.js';
import type { Region } from '../codec/region.js';
import { messageOf } from '../contract/errors.js';
import { Backoff } from '../session/backoff.js';
import type { Clock, Timer } from '../session/clock.js';
import type { Connection, ConnectionListener, Dialer } from '../transport/connection.js';
import { FIRST_RETRY_MS, SOON_RETRY_MS, MAX_RETRY_MS } from './timing.js';

export interface RedialerListener {
  onOpen(connection: Connection): void;
  onData(region: Region, start: number, end: number): void;
  onDrain(): void;
  /** @param opened False if the attempt never got a connection. */
  onDown(error: Error, opened: boolean): void;
}

/** Keeps one connection up, by dialling again with back-off whenever it goes down. */
export class Redialer {
  connection: Connection | undefined;
  /** Aborted when the current attempt, or the connection that it made, is over. */
  private attempt: AbortController | undefined;
  /** Until the attempt is given up, or until the next one. */
  private timer: Timer | undefined;
  private readonly backoff = new Backoff(FIRST_RETRY_MS, MAX_RETRY_MS, () => this.clock.random());
  private retryAt = 0;
  private stopped = false;

  constructor(
    private readonly dial: Dialer,
    private readonly clock: Clock,
    private readonly attemptTimeoutMs: number,
    private readonly listener: RedialerListener,
  ) {}

  /** Whether several connections in a row have ended without a sign of progress. */
  get isBackingOff(): boolean {
    return this.backoff.hasGrown;
  }

  open(): void {
    const attempt = (this.attempt = new AbortController());
    const current = (): boolean => this.attempt === attempt;
    this.timer = this.clock.after(this.attemptTimeoutMs, () => {
      this.drop(new Error(`the server did not answer within ${this.attemptTimeoutMs} ms`));
    });
    const events: ConnectionListener = {
      onData: (region, start, end) => void (current() && this.listener.onData(region, start, end)),
      onDrain: () => void (current() && this.listener.onDrain()),
      onClose: (error) => void (current() && this.drop(error ?? new Error('the connection closed'))),
    };
    this.dial(attempt.signal).then(
      (connection) => {
        if (!current()) return connection.destroy();
        this.connection = connection;
        connection.start(events);
        this.listener.onOpen(connection);
      },
      (error: unknown) => events.onClose(isA(error, Error) ? error : new Error(messageOf(error))),
    );
  }

  /** The handshake is over. */
  established(): void {
    this.timer?.cancel();
  }

  /** A call has made progress, or the server has answered a ping, so this is no loop of connections that fail at once. */
  resetBackoff(): void {
    this.backoff.reset();
  }

  /** Someone is waiting now, so a long back-off from while nobody was is cut short. */
  reconnectSoon(): void {
    if (this.attempt !== undefined || this.stopped || this.retryAt - this.clock.now() <= SOON_RETRY_MS)
      return;
    this.backoff.reset(SOON_RETRY_MS);
    this.retryLater();
  }

  drop(error: Error): void {
    const { attempt, connection } = this;
    if (attempt === undefined) return;
    this.attempt = this.connection = undefined;
    this.timer?.cancel();
    connection?.destroy();
    attempt.abort();
    if (!this.stopped) this.retryLater();
    this.listener.onDown(error, connection !== undefined);
  }

  /** Dials no more. The connection, if there is one, stays until it closes or is dropped. */
  stop(): void {
    this.stopped = true;
    this.timer?.cancel();
  }

  /** Undoes `stop`, once the connection is gone. */
  resume(): void {
    if (!this.stopped) return;
    this.stopped = false;
    this.backoff.reset();
    this.open();
  }

  private retryLater(): void {
    const delayMs = this.backoff.nextMs();
    this.retryAt = this.clock.now() + delayMs;
    this.timer?.cancel();
    this.timer = this.clock.after(delayMs, () => this.open());
  }
}
