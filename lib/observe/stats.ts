import { type ReferenceStats, referenceStats } from '../objects/counts.js';
import type { Duplicates } from '../session/callee.js';
import type { ShardStats } from '../shard/supervisor.js';
import { type Histogram, LATENCY_BOUNDS_MS } from '../server/meters.js';
import type { PollManager } from '../server/poll-manager.js';
import type { EngineStats } from '../state/server/state-engine.js';

/** `counts[i]` is of the durations over the bound before and up to `boundsMs[i]`, and the last of the rest. */
export interface Durations {
  readonly boundsMs: readonly number[];
  readonly counts: readonly number[];
  readonly sumMs: number;
}

export interface MethodStats {
  /** The name that it is mounted or bound under. Empty for the calls on references, which are counted together. */
  readonly object: string;
  /** Such as `demo.Counter.add`. */
  readonly method: string;
  /** Those that were accepted and have been answered, and how many of them failed. */
  readonly calls: number;
  readonly errors: number;
  /** From reading the request to writing the reply. */
  readonly latency: Durations;
}

export interface StoreStats {
  /** Transactions. `committedCalls` divided by `commits` is the mean size of a batch. */
  readonly commits: number;
  readonly failedCommits: number;
  /** The calls and messages in them. */
  readonly committedCalls: number;
  readonly commitLatency: Durations;
  /** Of all shards together. A miss is a call that found its key not in memory. */
  readonly cache: {
    readonly limitBytes: number;
    readonly bytes: number;
    readonly keys: number;
    readonly hits: number;
    readonly misses: number;
  };
  /** These three are up to a second old. */
  readonly pendingMessages: number;
  readonly pendingTimers: number;
  readonly deadLetters: number;
}

export interface ServerStats {
  /** Calls that were accepted and have been answered. */
  readonly calls: number;
  /** Calls that were shed, or refused at a limit or during a shutdown. */
  readonly refused: number;
  /** The same calls by reason. `deadline` counts those that were shed, because they would have started too late. */
  readonly refusals: {
    readonly deadline: number;
    readonly maxMemoryBytes: number;
    readonly maxQueuedBytes: number;
    readonly maxCallsInFlight: number;
    readonly shutdown: number;
  };
  /** The calls that wait for their turn now, and for all that have started, the time from reading the request to that. */
  readonly queue: { readonly waiting: number; readonly time: Durations };
  /** The budget `maxMemoryBytes`. */
  readonly memory: {
    readonly limitBytes: number;
    /** The sum of the next two. */
    readonly usedBytes: number;
    readonly requestBytes: number;
    readonly replyBytes: number;
    readonly droppedReplies: number;
    /** How often a client lost its connection or its replies, to free memory. */
    readonly evictions: number;
  };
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
  /** Set while the server has a store open. */
  readonly store?: StoreStats;
}

function durationsOf({ counts, sumMs }: Histogram): Durations {
  return { boundsMs: LATENCY_BOUNDS_MS, counts: [...counts], sumMs };
}

function storeStatsOf(
  { commitLatency, caches, status, ...counts }: EngineStats,
  limitBytes: number,
): StoreStats {
  const total = (field: keyof EngineStats['caches'][number]): number =>
    caches.reduce((sum, cache) => sum + cache[field], 0);
  return {
    ...counts,
    commitLatency: durationsOf(commitLatency),
    cache: {
      limitBytes,
      bytes: total('bytes'),
      keys: total('keys'),
      hits: total('hits'),
      misses: total('misses'),
    },
    pendingMessages: status.messages,
    pendingTimers: status.timers,
    deadLetters: status.deadLetters,
  };
}

export function statsOf(
  manager: PollManager,
  shards: readonly ShardStats[],
  engine?: EngineStats,
): ServerStats {
  const { pipeline, meters, sessions } = manager;
  const { counts: answers } = sessions;
  const { budget, verdicts, waitingCalls } = pipeline.admission;
  const refusals = { ...verdicts.refusals, maxCallsInFlight: answers.refused };
  meters.endTurn();
  const methods = [...manager.registry.endpoints()].flatMap(
    ({ objectName, label, meter: { calls, errors, latency } }) =>
      latency === undefined
        ? []
        : { object: objectName, method: label, calls, errors, latency: durationsOf(latency) },
  );
  return {
    calls: meters.answeredCalls,
    refused: Object.values(refusals).reduce((sum, count) => sum + count),
    refusals,
    queue: { waiting: waitingCalls, time: durationsOf(meters.queueTime) },
    memory: {
      limitBytes: budget.limitBytes,
      usedBytes: budget.usedBytes,
      requestBytes: budget.requestBytes,
      replyBytes: budget.replyBytes,
      droppedReplies: verdicts.droppedReplies,
      evictions: verdicts.evictions,
    },
    callsInFlight: pipeline.callsInFlight,
    connections: manager.connectionCount,
    sessions: sessions.size,
    reconnections: sessions.reconnections,
    duplicates: { ...answers.duplicates },
    replyWindow: sessions.replyWindowStats(),
    references: referenceStats(pipeline.referenceCounts),
    methods,
    shards,
    ...(engine && { store: storeStatsOf(engine, manager.settings.limits.maxStateCacheBytes) }),
  };
}
