// node --import tsx examples/slot-hooks/server.ts ETCD FOLDER
import { createServer } from 'shardrpc';
import { joinCluster } from 'shardrpc/cluster';
import { Store } from '../kv/contract.js';

const [hosts, folder] = process.argv.slice(2);
const print = (_fields: unknown, message: string): void => console.error(message);
const server = createServer({ shards: 2, logger: { debug() {}, info() {}, warn: print, error: print } });
server.mount(Store, new URL('./store.ts', import.meta.url), { data: folder });
const { address } = await joinCluster(server, '127.0.0.1:0', { name: 'kv', etcd: { hosts }, slots: 64 });

// Closing saves each slot and hands it over.
for (const event of ['disconnect', 'SIGINT', 'SIGTERM']) process.on(event, () => void server.close());
process.send?.(address);
process.channel?.unref();
