import { type ReferenceStats, referenceStats } from '../objects/counts.js';
import type { Duplicates } from '../session/callee.js';
import type { ShardStats } from '../shard/supervisor.js';
import { LATENCY_BOUNDS_MS } from '../server/meters.js';
import type { PollManager } from '../server/poll-manager.js';

export interface MethodStats {
  /** The name that it is mounted or bound under. Empty for the calls on references, which are counted together. */
  readonly object: string;
  /** Such as `demo.Counter.add`. */
  readonly method: string;
  /** Those that were accepted and have been answered, and how many of them failed. */
  readonly calls: number;
  readonly errors: number;
  /** From reading the request to writing the reply. `counts[i]` is of those over the bound before and up to `boundsMs[i]`, and the last of the rest. */
  readonly latency: {
    readonly boundsMs: readonly number[];
    readonly counts: readonly number[];
    readonly sumMs: number;
  };
}

export interface ServerStats {
  /** Calls that were accepted and have been answered. */
  readonly calls: number;
  /** Calls that were refused at a limit, or during a shutdown. */
  readonly refused: number;
  readonly callsInFlight: number;
  readonly connections: number;
  readonly sessions: number;
  /** How often a client session went on over a new connection. */
  readonly reconnections: number;
  /** Requests that were seen again, by the state of their xid. `DONE` counts the replies that were replayed. */
  readonly duplicates: Readonly<Duplicates>;
  /** Over all client sessions. `largest` is the most entries that any one has. */
  readonly replyWindow: { readonly entries: number; readonly largest: number; readonly keptBytes: number };
  /** Over all threads and client sessions. */
  readonly references: ReferenceStats;
  /** Those that are registered and have been called. */
  readonly methods: readonly MethodStats[];
  readonly shards: readonly ShardStats[];
}

export function statsOf(manager: PollManager, shards: readonly ShardStats[]): ServerStats {
  const { pipeline, meters, sessions } = manager;
  const { counts: answers } = sessions;
  meters.endTurn();
  const methods = [...manager.registry.endpoints()].flatMap(
    ({ objectName, label, meter: { calls, errors, counts, sumMs } }) => {
      if (counts === undefined) return [];
      return {
        object: objectName,
        method: label,
        calls,
        errors,
        latency: { boundsMs: LATENCY_BOUNDS_MS, counts: [...counts], sumMs },
      };
    },
  );
  return {
    calls: meters.answeredCalls,
    refused: pipeline.admission.refusedCalls + answers.refused,
    callsInFlight: pipeline.callsInFlight,
    connections: manager.connectionCount,
    sessions: sessions.size,
    reconnections: sessions.reconnections,
    duplicates: { ...answers.duplicates },
    replyWindow: sessions.replyWindowStats(),
    references: referenceStats(pipeline.referenceCounts),
    methods,
    shards,
  };
}
