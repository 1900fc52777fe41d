import { type Failure, refusal } from '../contract/errors.js';
import { shardOfHash } from '../contract/key.js';
import { KEY_ELSEWHERE } from '../dispatch/dispatcher.js';
import { KEYED } from '../session/outgoing-call.js';
import { MAIN_THREAD, NO_THREAD, shardOfThread } from '../session/threads.js';
import type { Executor } from '../shard/executor.js';
import { type Shard, THREAD_GONE } from '../shard/shard.js';
import type { AcceptedCall } from './call.js';

const TARGET_ELSEWHERE = refusal(
  'CROSS_SHARD',
  'its references live on a thread where its target does not run',
);

function isKeyed({ flags, endpoint }: AcceptedCall): boolean {
  return (flags & KEYED) !== 0 && endpoint.method.shardBy !== undefined;
}

function isWorking({ ready, isStuck }: Shard<AcceptedCall>): boolean {
  return ready && !isStuck;
}

/** Picks the executor for a call: by its references, by where its object is bound, by its key, or by the least load. */
export class Router {
  private running: readonly Shard<AcceptedCall>[] = [];
  /** See `DispatchHook`. */
  private keyMask = -1;
  private nextShard = 0;

  constructor(private readonly local: Executor<AcceptedCall>) {}

  get shards(): readonly Shard<AcceptedCall>[] {
    return this.running;
  }

  useShards(shards: readonly Shard<AcceptedCall>[]): void {
    this.running = shards;
  }

  useKeyMask(keyMask: number): void {
    this.keyMask = keyMask;
  }

  /** Why the references of a call leave it no executor, if they do. */
  refusalOf(call: AcceptedCall): Failure | undefined {
    const { endpoint, thread } = call;
    if (thread === NO_THREAD) return undefined;
    if (thread === MAIN_THREAD)
      return endpoint.isBound || endpoint.isByReference ? undefined : TARGET_ELSEWHERE;
    const number = shardOfThread(thread);
    if (this.running[number]?.thread !== thread) return THREAD_GONE;
    if (number >= endpoint.shards) return TARGET_ELSEWHERE;
    return isKeyed(call) && this.shardOfKey(call) !== number ? KEY_ELSEWHERE : undefined;
  }

  /** For a call that is not refused. */
  executorFor(call: AcceptedCall): Executor<AcceptedCall> {
    const { endpoint, thread } = call;
    if (thread !== NO_THREAD)
      return thread === MAIN_THREAD ? this.local : this.running[shardOfThread(thread)];
    if (endpoint.isBound) return this.local;
    return isKeyed(call) ? this.running[this.shardOfKey(call)] : this.leastLoaded(endpoint.shards);
  }

  private shardOfKey({ hash, endpoint }: AcceptedCall): number {
    return shardOfHash(hash & this.keyMask, endpoint.shards);
  }

  /** Ties go round, and a shard that is stuck or being replaced is the last choice. */
  private leastLoaded(count: number): Shard<AcceptedCall> {
    const shards = this.running;
    if (count === 1) return shards[0];
    const first = (this.nextShard = (this.nextShard + 1) & 0xffffff) % count;
    let best = shards[first];
    for (let step = 1; step < count; step++) {
      const shard = shards[(first + step) % count];
      if (isWorking(shard) && (!isWorking(best) || shard.load < best.load)) best = shard;
    }
    return best;
  }
}
