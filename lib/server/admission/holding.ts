import type { MemoryBudget } from './budget.js';

/** A part of the budget that is counted, and taken back, as one: that of a source of calls, or of a connection. */
export abstract class Holding {
  /** For how long its peer has owed more than a little, and made no progress. `Reclaimer` counts it. */
  stalledMs = 0;
  private requests = 0;
  private replies = 0;

  constructor(protected readonly budget: MemoryBudget) {}

  get requestBytes(): number {
    return this.requests;
  }

  get replyBytes(): number {
    return this.replies;
  }

  get bytes(): number {
    return this.requests + this.replies;
  }

  /** Whether its peer holds more than a little that only it can free, and has freed none since this was last asked. */
  abstract checkStalled(): boolean;

  /** Refuses some of its requests that have not started. */
  abstract refuseRequests(): void;

  /** Frees all that it can, at the cost of its peer's connection and replies. */
  abstract evict(): void;

  protected addRequestBytes(bytes: number): void {
    this.requests += bytes;
    this.budget.requestBytes += bytes;
  }

  protected setReplyBytes(bytes: number): void {
    this.budget.replyBytes += bytes - this.replies;
    this.replies = bytes;
  }
}
