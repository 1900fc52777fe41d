import { type Failure, refusal } from '../contract/errors.js';
import { shardOfHash } from '../contract/key.js';
import { KEY_ELSEWHERE } from '../dispatch/dispatcher.js';
import { KEYED } from '../session/outgoing-call.js';
import { MAIN_THREAD, shardOfThread } from '../session/threads.js';
import { type Shard, THREAD_GONE } from '../shard/shard.js';
import type { ServerCall } from './call.js';

const TARGET_ELSEWHERE = refusal(
  'CROSS_SHARD',
  'its references live on a thread where its target does not run',
);

function isKeyed({ flags, endpoint }: ServerCall): boolean {
  return (flags & KEYED) !== 0 && endpoint.method.shardBy !== undefined;
}

/** Chooses the thread of each call. */
export class Router {
  shards: readonly Shard<ServerCall>[] = [];
  /** In a cluster, the slot chooses the shard, so that a slot's state is on one thread. */
  slotMask = -1;
  private nextShard = 0;

  /** For a mounted service, without references that pin the call. */
  shardFor(call: ServerCall): Shard<ServerCall> {
    const count = call.endpoint.shards;
    return isKeyed(call)
      ? this.shards[shardOfHash(call.hash & this.slotMask, count)]
      : this.leastLoaded(count);
  }

  /** The shard that owns a call's references, or `undefined` for this thread, if the rest of the call leads there too. */
  ownerFor(call: ServerCall): Shard<ServerCall> | Failure | undefined {
    const { endpoint, thread } = call;
    if (thread === MAIN_THREAD)
      return endpoint.shards === 0 || endpoint.shards === Infinity ? undefined : TARGET_ELSEWHERE;
    const number = shardOfThread(thread);
    const shard = this.shards[number] as Shard<ServerCall> | undefined;
    if (shard?.thread !== thread) return THREAD_GONE;
    if (number >= endpoint.shards) return TARGET_ELSEWHERE;
    return isKeyed(call) && shardOfHash(call.hash & this.slotMask, endpoint.shards) !== number
      ? KEY_ELSEWHERE
      : shard;
  }

  /** Ties go round, and a shard that is being replaced is the last choice. */
  private leastLoaded(count: number): Shard<ServerCall> {
    const { shards } = this;
    if (count === 1) return shards[0];
    const first = (this.nextShard = (this.nextShard + 1) & 0xffffff) % count;
    let best = shards[first];
    for (let step = 1; step < count; step++) {
      const shard = shards[(first + step) % count];
      if (shard.ready && (!best.ready || shard.load < best.load)) best = shard;
    }
    return best;
  }
}
