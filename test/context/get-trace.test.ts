import assert from 'node:assert/strict';
import { it } from 'node:test';
import { clientTracing } from '../../lib/otel.js';
import { finishedSpans } from '../observability/tracing.js';
import { newClient, newServer } from '../support/harness.js';
import hopHandlers from './hop-handlers.js';
import { Hops } from './hops.js';

it("makes the span of a call through context.get a child of its caller's", async (test) => {
  const interceptors = [new URL('../observability/tracing.ts', import.meta.url)];
  const server = newServer(test, { shards: 1, interceptors });
  server.bind(Hops, hopHandlers({ data: {} }), { name: 'bound' });
  server.mount(Hops, new URL('./hop-handlers.ts', import.meta.url), { name: 'mounted', data: {} });
  const { address } = await server.listen(0);
  const client = await newClient(test, address, { interceptors: [clientTracing()] });
  const seen = await client.get(Hops, 'bound').visit(
    'a',
    [
      ['mounted', 'b'],
      ['bound', 'c'],
    ],
    'return',
  );
  const spanOf = ({ callId }) =>
    finishedSpans().find(({ attributes }) => attributes['shardrpc.call_id'] === callId);
  const [first, last] = [spanOf(seen[0]), spanOf(seen[2])];
  // The span in the middle is on the shard, and shows in the header that it passed on.
  const parents = seen.map(({ metadata }) => metadata.traceparent.split('-')[2]);
  assert.deepEqual([last.traceId, parents[1], last.parentId], [first.traceId, first.spanId, parents[2]]);
  assert.equal(new Set(parents).size, 3);
});
