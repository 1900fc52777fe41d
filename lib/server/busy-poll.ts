import type { Clock } from '../session/clock.js';
import { Pauses } from '../session/pauses.js';

export interface Polled {
  /** How many of its calls are unanswered. */
  readonly load: number;
  /** Changes whenever its thread starts a call. */
  readonly lastStarted: number;
  /** Whether its thread has announced something that `takeReplies` has not taken. */
  readonly hasNews: boolean;
  /** While true, its thread does not wake this one. */
  setPolling(polling: boolean): void;
  takeReplies(): void;
}

// Polling the sockets allocates, so the shards are polled many times in between. That delays a request by some
// microseconds, which matters less in a larger batch.
const LEAST_POLLS = 250;
const POLLS_PER_CALL = 8;
const MOST_POLLS = 1000;
// Shards that start no call for this long are in a slow handler, or wait for a core, which polling keeps from them.
const STALL_MS = 0.02;
// Fewer calls do not share the cost of a sleep well enough to sleep at a stall.
const LEAST_CALLS_TO_SLEEP = 32;

/**
 * Keeps the event loop turning through pauses that have lately been short. Each batch through a shard would
 * otherwise put this thread to sleep twice, and waking it can cost as much as a hundred small calls.
 */
export class BusyPoll {
  private enabled: boolean;
  private polling = false;
  private working = false;
  private readonly forClients: Pauses;
  private readonly forShards: Pauses;
  /** The kind of the last pause. */
  private pauses: Pauses;
  /** The calls that the shards had at the last pause in which they had any. */
  private batch = 0;
  /** The sum of the shards' `lastStarted`, as last read. */
  private progress = 0;
  private progressDueAt = Infinity;

  constructor(
    private readonly clock: Clock,
    longestMs: number,
  ) {
    this.enabled = longestMs > 0;
    this.pauses = this.forClients = new Pauses(longestMs);
    this.forShards = new Pauses(longestMs);
  }

  /** This turn has work. */
  resumed(): void {
    if (this.working || !this.enabled) return;
    this.working = true;
    this.pauses.end(this.clock.now());
  }

  /** Takes what the shards have announced. In a turn without work, it waits a moment for that. */
  collect(shards: readonly Polled[]): void {
    if (!this.polling) return;
    const polls = Math.min(MOST_POLLS, LEAST_POLLS + POLLS_PER_CALL * this.batch);
    for (let left = this.working ? 1 : polls; left > 0; left -= shards.length) {
      for (let at = 0; at < shards.length; at++) {
        if (!shards[at].hasNews) continue;
        shards[at].takeReplies();
        left = 0;
      }
    }
  }

  /** Called as each turn ends. Returns whether another must follow at once. */
  goesOn(shards: readonly Polled[]): boolean {
    if (!this.enabled || shards.length === 0) return false;
    const now = this.clock.now();
    if (this.working) this.pause(shards, now);
    const polling =
      this.pauses.worthPolling(now) && (now < this.progressDueAt || this.noteProgress(shards, now));
    if (polling === this.polling) return polling;
    this.polling = polling;
    for (const shard of shards) {
      // In this order, so that a reply is either found here or wakes this thread.
      shard.setPolling(polling);
      if (shard.hasNews) shard.takeReplies();
    }
    return polling;
  }

  stop(): void {
    this.enabled = this.polling = false;
  }

  private pause(shards: readonly Polled[], now: number): void {
    let load = 0;
    for (let at = 0; at < shards.length; at++) load += shards[at].load;
    if (load > 0) this.batch = load;
    this.working = false;
    this.pauses = load > 0 ? this.forShards : this.forClients;
    this.pauses.begin(now, this.batch);
    if (load < LEAST_CALLS_TO_SLEEP) this.progressDueAt = Infinity;
    else this.noteProgress(shards, now);
  }

  /** Returns whether a shard has started a call since the last time. */
  private noteProgress(shards: readonly Polled[], now: number): boolean {
    const before = this.progress;
    this.progress = 0;
    for (let at = 0; at < shards.length; at++) this.progress += shards[at].lastStarted;
    this.progressDueAt = now + STALL_MS;
    return this.progress !== before;
  }
}
