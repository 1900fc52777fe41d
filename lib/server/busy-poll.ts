import type { Clock } from '../protocol/clock.js';

export interface Polled {
  /** The calls that it has and has not answered. */
  readonly load: number;
  /** Whether its thread has announced something that `drain` has not taken. */
  readonly hasNews: boolean;
  /** While true, its thread does not wake this one. */
  attend(attentive: boolean): void;
  drain(): void;
}

// A few microseconds of looking at the shards for each look at the sockets, which allocates.
const LOOKS_PER_TURN = 1000;
// How long a pause may be polled through: about the cost of a sleep, and more for each call that shares it.
const LEAST_PAUSE_MS = 0.08;
const PAUSE_PER_CALL_MS = 0.004;
const MOST_TRUST = 8;

const enum Awaiting {
  CLIENTS,
  SHARDS,
}

/**
 * Keeps the event loop turning through pauses that have lately been short. Each batch through a shard would
 * otherwise put this thread to sleep twice, and waking it can cost as much as a hundred small calls.
 */
export class BusyPoll {
  private polling = false;
  private working = false;
  private pollUntil = 0.5;
  private awaiting = Awaiting.CLIENTS;
  /** The calls that the shards had at the last pause in which they had any. */
  private batch = 0;
  /** By what is awaited. It rises with each short pause, and falls with each long one. */
  private readonly trust = [0, 0];

  constructor(
    private readonly clock: Clock,
    private longestMs: number,
  ) {}

  /** This turn has work. */
  resumed(): void {
    if (this.working || this.longestMs === 0) return;
    this.working = true;
    const change = this.clock.now() <= this.pollUntil ? 1 : -1;
    this.trust[this.awaiting] = Math.max(0, Math.min(MOST_TRUST, this.trust[this.awaiting] + change));
  }

  /** Takes what the shards have announced. In a turn without work, it waits a moment for that. */
  collect(shards: readonly Polled[]): void {
    if (!this.polling) return;
    for (let left = this.working ? 1 : LOOKS_PER_TURN; left > 0; left -= shards.length) {
      for (let at = 0; at < shards.length; at++) {
        if (!shards[at].hasNews) continue;
        shards[at].drain();
        left = 0;
      }
    }
  }

  /** Called as each turn ends. Returns whether another must follow at once. */
  goesOn(shards: readonly Polled[]): boolean {
    if (this.longestMs === 0 || shards.length === 0) return false;
    const now = this.clock.now();
    if (this.working) this.pause(shards, now);
    const polling = this.trust[this.awaiting] * 2 > MOST_TRUST && now <= this.pollUntil;
    if (polling === this.polling) return polling;
    this.polling = polling;
    for (const shard of shards) {
      // In this order, so that a reply is either found here or wakes this thread.
      shard.attend(polling);
      if (shard.hasNews) shard.drain();
    }
    return polling;
  }

  stop(): void {
    this.longestMs = 0;
    this.polling = false;
  }

  private pause(shards: readonly Polled[], now: number): void {
    let load = 0;
    for (let at = 0; at < shards.length; at++) load += shards[at].load;
    if (load > 0) this.batch = load;
    this.working = false;
    this.awaiting = load > 0 ? Awaiting.SHARDS : Awaiting.CLIENTS;
    this.pollUntil = now + Math.min(this.longestMs, LEAST_PAUSE_MS + this.batch * PAUSE_PER_CALL_MS);
  }
}
