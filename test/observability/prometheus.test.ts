import assert from 'node:assert/strict';
import { it } from 'node:test';
import { Registry } from 'prom-client';
import { method, service, t } from '../../lib/index.js';
import { registerMetrics } from '../../lib/prometheus.js';
import { newServer, serve } from '../support/harness.js';
import { startLab } from '../support/lab.js';
import { BUDGET_BYTES, startOverloaded } from './overload.js';
import { fillStore, newStoringServer } from './stored.js';

it('serves the stats of the moment, with cumulative buckets in seconds', async (test) => {
  const { server, lab } = await startLab(test, 'mount');
  const registry = new Registry();
  registerMetrics(server, registry);
  await Promise.all([lab.inc(1), lab.inc(2), assert.rejects(lab.fail('listed'))]);
  const text = await registry.metrics();
  assert.match(text, /^shardrpc_call_errors_total{.*Lab.fail"} 1$/m);
  assert.match(text, /^shardrpc_shard_ready{shard="0"} 1$/m);
  assert.match(text, /^shardrpc_duplicates_total{state="DONE"} 0$/m);
  assert.doesNotMatch(text, /undefined|NaN|Nan/);
  assert.doesNotMatch(text, /^shardrpc_store_/m);
  const buckets = [...text.matchAll(/_bucket{.*Lab.inc",le="(.*)"} (\d+)/g)];
  assert.deepEqual([buckets[0][1], ...buckets.at(-1).slice(1)], ['0.000025', '+Inf', '2']);
  assert(buckets.every((each, at) => at === 0 || Number(each[2]) >= Number(buckets[at - 1][2])));
  await lab.inc(3);
  registry.resetMetrics();
  assert.match(await registry.metrics(), /^shardrpc_call_duration_seconds_count{.*Lab.inc"} 3$/m);
});

it('serves the queue, the refusals by reason and the budget', async (test) => {
  const { server } = await startOverloaded(test);
  const registry = new Registry();
  registerMetrics(server, registry);
  const { queue, memory } = server.stats();
  const lines = (await registry.metrics()).split('\n');
  for (const line of [
    'refusals_total{reason="maxMemoryBytes"} 1',
    'refusals_total{reason="deadline"} 0',
    `calls_waiting ${queue.waiting}`,
    `queue_duration_seconds_count ${queue.time.counts.reduce((sum, count) => sum + count)}`,
    `memory_limit_bytes ${BUDGET_BYTES}`,
    `memory_used_bytes{kind="requests"} ${memory.requestBytes}`,
    `memory_used_bytes{kind="replies"} ${memory.replyBytes}`,
    'replies_dropped_total 0',
    'evictions_total 0',
  ])
    assert(lines.includes(`shardrpc_${line}`), line);
});

it('serves a budget without a limit as +Inf', async (test) => {
  const registry = new Registry();
  registerMetrics(newServer(test, { limits: { maxMemoryBytes: Infinity } }), registry);
  assert.match(await registry.metrics(), /^shardrpc_memory_limit_bytes \+Inf$/m);
});

it('keeps a name with quotes and line breaks inside its label', async (test) => {
  const { server, stub } = await serve(test, service('a"} 1\n<b>\\', { m: method([], t.void) }), { m() {} });
  await stub.m();
  const registry = new Registry();
  registerMetrics(server, registry);
  const name = String.raw`a\"} 1\n<b>\\`;
  assert(
    (await registry.metrics()).includes(`shardrpc_calls_total{object="${name}",method="${name}.m"} 1\n`),
  );
});

it('speaks OpenMetrics, and gives way to another server only when removed', async (test) => {
  const registry = new Registry(Registry.OPENMETRICS_CONTENT_TYPE);
  const remove = registerMetrics(newServer(test), registry);
  assert.match(await registry.metrics(), /^shardrpc_reconnections_total 0$/m);
  assert.throws(() => registerMetrics(newServer(test), registry), /registry of its own/);
  remove();
  assert.deepEqual(registry.getMetricsAsArray(), []);
  registerMetrics(newServer(test), registry);
  remove();
  assert.match(await registry.metrics(), /^shardrpc_sessions 0$/m);
  assert.throws(() => registerMetrics(newServer(test)), /takes a server and a registry/);
});

it('serves the commits, the cache and the messages of a store that opens later', async (test) => {
  const server = newStoringServer(test);
  const registry = new Registry();
  registerMetrics(server, registry);
  await fillStore(test, server);
  const { commits, committedCalls, cache } = server.stats().store;
  const lines = (await registry.metrics()).split('\n');
  assert(commits > 0 && committedCalls >= 3 && cache.bytes > 0 && cache.misses > 0);
  for (const line of [
    `commits_total ${commits}`,
    'commit_failures_total 0',
    `committed_calls_total ${committedCalls}`,
    `commit_duration_seconds_count ${commits}`,
    `cache_limit_bytes ${2 ** 24}`,
    `cache_used_bytes ${cache.bytes}`,
    `cache_keys ${cache.keys}`,
    `cache_hits_total ${cache.hits}`,
    `cache_misses_total ${cache.misses}`,
    'pending_messages 0',
    'pending_timers 2',
    'dead_letters 1',
  ])
    assert(lines.includes(`shardrpc_store_${line}`), line);
});
