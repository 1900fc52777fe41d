import type { MemoryBudget } from './budget.js';

/** A part of the budget that is counted, and taken back, as one: that of a source of calls, or of a connection. */
export abstract class Holding {
  /** For how long its peer has made no progress, and for how much of that it has owed the server something. */
  quietMs = 0;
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

  /** Whether it holds memory that only its peer can free, and enough to matter. */
  abstract get isOwing(): boolean;

  /** Brings its numbers up to date. Returns whether its peer has freed any memory since this was last asked. */
  abstract checkProgress(): boolean;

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
