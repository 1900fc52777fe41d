import { messageOf } from '../contract/errors.js';
import { Backoff } from '../session/backoff.js';
import type { Clock, Timer } from '../session/clock.js';
import type { Log } from '../session/log.js';
import { channels } from '../transport/diagnostics.js';

// The first death is repaired at once. A shard that keeps dying young must not take a core to do it.
const RESTART_STEP_MS = 25;
const MAX_RESTART_MS = 5000;
const HEALTHY_MS = 5000;

/** How one shard has fared: whether it is crash-looping or stuck, and how long its next thread waits. It logs each change. */
export class ShardHealth {
  private readonly backoff = new Backoff(RESTART_STEP_MS, MAX_RESTART_MS + RESTART_STEP_MS);
  private readyAt = Infinity;
  private deathsInARow = 0;
  /** In what way it is stuck, if it is. */
  private stuck: string | undefined;
  private loading: Timer | undefined;

  constructor(
    private readonly shard: number,
    private readonly stuckShardMs: number,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  /** Why it cannot be relied on, if it cannot. A probe shows this to anyone, so it quotes no error. */
  get problem(): string | undefined {
    if (this.stuck !== undefined) return `shard ${this.shard} is stuck: ${this.stuck}`;
    if (this.deathsInARow < 2 || this.hasLasted) return undefined;
    return `shard ${this.shard} is crash-looping: it has died ${this.deathsInARow} times in a row`;
  }

  /** A thread begins to load in place of one that died. */
  restarted(): void {
    if (this.stuckShardMs === Infinity) return;
    this.loading = this.clock.after(this.stuckShardMs, () =>
      this.becomeStuck('its new thread has not loaded its modules'),
    );
  }

  ready(): void {
    this.loading?.cancel();
    this.readyAt = this.clock.now();
    this.setStuck(false);
  }

  setStuck(stuck: boolean): void {
    if (stuck === (this.stuck !== undefined)) return;
    if (stuck) return this.becomeStuck('its event loop has not turned');
    this.stuck = undefined;
    this.log.write('info', `shard ${this.shard} is no longer stuck`, { shard: this.shard });
  }

  /** Returns how long to wait before its next thread starts. */
  died(error: unknown): number {
    if (this.hasLasted) this.deathsInARow = 0;
    if (this.deathsInARow++ === 0) this.backoff.reset();
    this.loading?.cancel();
    this.readyAt = Infinity;
    this.stuck = undefined;
    const { shard, deathsInARow } = this;
    const delayMs = this.backoff.nextMs() - RESTART_STEP_MS;
    const message = `shard ${shard} died, and starts again in ${delayMs} ms: ${messageOf(error)}`;
    this.log.write('error', message, { shard, deathsInARow, err: error });
    if (channels.shardDeath.hasSubscribers) channels.shardDeath.publish({ shard, deathsInARow, error });
    return delayMs;
  }

  stop(): void {
    this.loading?.cancel();
  }

  private get hasLasted(): boolean {
    return this.clock.now() - this.readyAt > HEALTHY_MS;
  }

  private becomeStuck(how: string): void {
    this.stuck = `${how} within the limit stuckShardMs (${this.stuckShardMs})`;
    this.log.write('error', this.problem!, { shard: this.shard });
  }
}
