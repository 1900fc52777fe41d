import { type ReferenceStats, referenceStats } from '../dispatch/objects/tally.js';
import type { Duplicates } from '../protocol/callee.js';
import type { PollManager } from './poll-manager.js';

export interface ServerStats {
  /** Calls that were accepted and have been answered. */
  readonly calls: number;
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
  readonly shards: readonly {
    readonly calls: number;
    readonly callsInFlight: number;
    readonly restarts: number;
  }[];
}

export function statsOf(manager: PollManager): ServerStats {
  const { scheduler } = manager;

  return {
    calls: scheduler.answeredCalls,
    callsInFlight: scheduler.calls.inUse,
    connections: manager.inlets.size,
    sessions: manager.sessions.size,
    reconnections: manager.reconnections,
    duplicates: { ...manager.duplicates },
    references: referenceStats(manager.callbacks.tallies),
    replyWindow: manager.replyWindowStats(),
    shards: manager.shards.map(({ calls, load, restarts }) => ({ calls, callsInFlight: load, restarts })),
  };
}
