/** The Prometheus metrics, and where each is in a server's stats. Dashboards depend on these names. */
import type { ShardStats } from '../../shard/supervisor.js';
import type { MethodStats, ServerStats } from '../stats.js';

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

const DURATION = 'shardrpc_call_duration_seconds';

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

function histogramOf({ object, method, calls, latency }: MethodStats): Sample[] {
  const labels = { object, method };
  let upToHere = 0;
  const buckets = latency.counts.map((count, at) => {
    // A division can leave noise in the last digit, and the label is compared as text.
    const le = at < latency.boundsMs.length ? Number((latency.boundsMs[at] / 1000).toPrecision(12)) : '+Inf';
    return { metricName: `${DURATION}_bucket`, labels: { ...labels, le }, value: (upToHere += count) };
  });
  return [
    ...buckets,
    { metricName: `${DURATION}_sum`, labels, value: latency.sumMs / 1000 },
    { metricName: `${DURATION}_count`, labels, value: calls },
  ];
}

// prettier-ignore
export const FAMILIES: readonly Family[] = [
  counter('calls', 'Calls that were accepted and answered.', perMethod((each) => each.calls)),
  counter('call_errors', 'Answered calls that failed.', perMethod((each) => each.errors)),
  {
    name: DURATION,
    type: 'histogram',
    help: 'From reading a request to writing its reply.',
    read: ({ methods }) => methods.flatMap(histogramOf),
  },
  counter('calls_refused', 'Calls refused at a limit or during a shutdown.', whole((all) => all.refused)),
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
];
