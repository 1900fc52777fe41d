// node --import tsx examples/kv/server.ts [ADDRESS]
import { availableParallelism } from 'node:os';
import { createServer } from 'shardrpc';
import { Monitor, Store } from './contract.js';

const server = createServer({ shards: Math.min(Math.max(availableParallelism() - 1, 2), 8) });
server.mount(Store, new URL('./store.ts', import.meta.url));
server.bind(Monitor, {
  report() {
    const { shards, reconnections, duplicates } = server.stats();
    const callsPerShard = shards.map((shard) => shard.calls);
    const ignored = duplicates.INPROGRESS + duplicates.FORGOTTEN;
    return { callsPerShard, reconnections, replayedReplies: duplicates.DONE, ignored };
  },
});
const { address } = await server.listen(process.argv[2] ?? 0);
console.log(`Serving ${Store.name} at ${address}`);

process.send?.(address);
for (const event of ['disconnect', 'SIGINT', 'SIGTERM']) process.once(event, () => void server.close());
process.channel?.unref();
