import type { Clock } from '../session/clock.js';
import { Pauses } from '../session/pauses.js';

// With fewer calls in flight a client is not after throughput, and its CPU time is better left alone.
const LEAST_CALLS = 32;

/**
 * Keeps the event loop turning while a batch of calls is on its way, if replies have lately come soon. That saves
 * a wake-up per batch, and keeps the threads of a server on the same machine from moving to this thread's core.
 */
export class ReplyPoll {
  private readonly pauses: Pauses;
  private waiting = false;
  private polling = false;
  private heardThisTurn = false;

  constructor(
    private readonly clock: Clock,
    longestMs: number,
  ) {
    this.pauses = new Pauses(longestMs);
  }

  /** Only calls that are made as replies come in are a sign that the next ones wait for their replies too. */
  endTurn(madeCalls: boolean, outstanding: number): void {
    const chained = madeCalls && this.heardThisTurn;
    this.heardThisTurn = false;
    if (!chained || outstanding < LEAST_CALLS || this.waiting) return;
    this.waiting = true;
    this.pauses.begin(this.clock.now(), outstanding);
    if (!this.polling) this.poll();
  }

  heard(): void {
    this.heardThisTurn = true;
    if (!this.waiting) return;
    this.waiting = false;
    this.pauses.end(this.clock.now());
  }

  private readonly poll = (): void => {
    this.polling = this.waiting && this.pauses.worthPolling(this.clock.now());
    if (this.polling) this.clock.defer(this.poll);
  };
}
