/** The Prometheus metrics, and where each is in a server's stats. Dashboards depend on these names. */
import type { ShardStats } from '../../shard/supervisor.js';
import type { Durations, MethodStats, ServerStats, StoreStats } from '../stats.js';

export interface Sample {
  /** Only the parts of a histogram have names of their own. */
  readonly metricName?: string;
  readonly labels: Readonly<Record<string, string | number>>;
  readonly value: number;
}

type Reading = (stats: ServerStats) => Sample[];

export interface Family {
  readonly name: string;
  readonly type: 'counter' | 'gauge' | 'histogram';
  readonly help: string;
  readonly read: Reading;
}

function counter(name: string, help: string, read: Reading): Family {
  return { name: `shardrpc_${name}_total`, type: 'counter', help, read };
}

function gauge(name: string, help: string, read: Reading): Family {
  return { name: `shardrpc_${name}`, type: 'gauge', help, read };
}

function whole(pick: (stats: ServerStats) => number): Reading {
  return (stats) => [{ labels: {}, value: pick(stats) }];
}

function perKey(label: string, pick: (stats: ServerStats) => Readonly<Record<string, number>>): Reading {
  return (stats) => Object.entries(pick(stats)).map(([key, value]) => ({ labels: { [label]: key }, value }));
}

function perMethod(pick: (stats: MethodStats) => number): Reading {
  return ({ methods }) =>
    methods.map((each) => ({ labels: { object: each.object, method: each.method }, value: pick(each) }));
}

function perShard(pick: (stats: ShardStats) => number): Reading {
  return ({ shards }) =>
    shards.map((each, shard) => ({ labels: { shard: String(shard) }, value: pick(each) }));
}

/** A server without a store has no such series. */
function ofStore(pick: (stats: StoreStats) => number): Reading {
  return ({ store }) => (store === undefined ? [] : [{ labels: {}, value: pick(store) }]);
}

type Labels = Sample['labels'];

function histogram(name: string, help: string, pick: (stats: ServerStats) => [Labels, Durations][]): Family {
  const family = `shardrpc_${name}_seconds`;
  const read: Reading = (stats) => pick(stats).flatMap(([labels, each]) => samplesOf(family, labels, each));
  return { name: family, type: 'histogram', help, read };
}

function samplesOf(family: string, labels: Labels, { boundsMs, counts, sumMs }: Durations): Sample[] {
  let upToHere = 0;
  const buckets = counts.map((count, at) => {
    // A division can leave noise in the last digit, and the label is compared as text.
    const le = at < boundsMs.length ? Number((boundsMs[at] / 1000).toPrecision(12)) : '+Inf';
    return { metricName: `${family}_bucket`, labels: { ...labels, le }, value: (upToHere += count) };
  });
  return [
    ...buckets,
    { metricName: `${family}_sum`, labels, value: sumMs / 1000 },
    { metricName: `${family}_count`, labels, value: upToHere },
  ];
}

// prettier-ignore
export const FAMILIES: readonly Family[] = [
  counter('calls', 'Calls that were accepted and answered.', perMethod((each) => each.calls)),
  counter('call_errors', 'Answered calls that failed.', perMethod((each) => each.errors)),
  histogram('call_duration', 'From reading a request to writing its reply.',
    ({ methods }) => methods.map(({ object, method, latency }) => [{ object, method }, latency])),
  counter('calls_refused', 'Calls shed, or refused at a limit or during a shutdown.', whole((all) => all.refused)),
  counter('refusals', 'The same calls, by reason.', perKey('reason', (all) => all.refusals)),
  histogram('queue_duration', 'From reading a request to starting its handler.', ({ queue }) => [[{}, queue.time]]),
  gauge('calls_waiting', 'Calls that wait for their turn.', whole((all) => all.queue.waiting)),
  gauge('memory_limit_bytes', 'The limit maxMemoryBytes.', whole((all) => all.memory.limitBytes)),
  gauge('memory_used_bytes', 'What is in use of it.',
    perKey('kind', ({ memory }) => ({ requests: memory.requestBytes, replies: memory.replyBytes }))),
  counter('replies_dropped', 'Replies dropped at a limit on memory.', whole((all) => all.memory.droppedReplies)),
  counter('evictions', 'Clients cut off to free memory.', whole((all) => all.memory.evictions)),
  gauge('calls_in_flight', 'Calls accepted and not yet answered.', whole((all) => all.callsInFlight)),
  gauge('connections', 'Open connections.', whole((all) => all.connections)),
  gauge('sessions', 'Client sessions.', whole((all) => all.sessions)),
  counter('reconnections', 'Client sessions resumed on a new connection.', whole((all) => all.reconnections)),
  counter('duplicates', 'Requests seen again, by their state.', perKey('state', (all) => all.duplicates)),
  gauge('reply_window_entries', 'Entries in all reply windows.', whole((all) => all.replyWindow.entries)),
  gauge('reply_window_largest_entries', 'Entries in the largest one.', whole((all) => all.replyWindow.largest)),
  gauge('reply_window_kept_bytes', 'Memory for kept replies.', whole((all) => all.replyWindow.keptBytes)),
  gauge('references', 'Live references.', perKey('direction', (all) => ({ ...all.references }))),
  gauge('shard_ready', '0 while a shard is being replaced.', perShard((each) => Number(each.ready))),
  counter('shard_calls', 'Calls of a shard.', perShard((each) => each.calls)),
  gauge('shard_calls_in_flight', 'Unanswered calls of a shard.', perShard((each) => each.callsInFlight)),
  gauge('shard_queue_depth', 'Calls that a shard has not started.', perShard((each) => each.queueDepth)),
  gauge('shard_utilisation_ratio', 'Share of recent time spent working.', perShard((each) => each.utilisation)),
  counter('shard_restarts', 'Threads that died and were replaced.', perShard((each) => each.restarts)),
  counter('store_commits', 'Transactions that were committed.', ofStore((store) => store.commits)),
  counter('store_commit_failures', 'Transactions that failed.', ofStore((store) => store.failedCommits)),
  counter('store_committed_calls', 'Calls and messages in commits. Over commits, it is the size of a batch.',
    ofStore((store) => store.committedCalls)),
  histogram('store_commit_duration', 'From starting a commit until it is synced.',
    ({ store }) => (store === undefined ? [] : [[{}, store.commitLatency]])),
  gauge('store_cache_limit_bytes', 'The limit maxStateCacheBytes.', ofStore(({ cache }) => cache.limitBytes)),
  gauge('store_cache_used_bytes', 'What is in use of it.', ofStore(({ cache }) => cache.bytes)),
  gauge('store_cache_keys', 'Keys in memory.', ofStore(({ cache }) => cache.keys)),
  counter('store_cache_hits', 'Calls that found their key in memory.', ofStore(({ cache }) => cache.hits)),
  counter('store_cache_misses', 'Calls that did not.', ofStore(({ cache }) => cache.misses)),
  gauge('store_pending_messages', 'Messages that are not applied yet.', ofStore((store) => store.pendingMessages)),
  gauge('store_pending_timers', 'Timers that are waiting.', ofStore((store) => store.pendingTimers)),
  gauge('store_dead_letters', 'Messages that were given up.', ofStore((store) => store.deadLetters)),
];
