// node --import tsx examples/cluster/server.ts ETCD POSTGRES_URL LEASE_MS
import { createServer } from 'shardrpc';
import { joinCluster } from 'shardrpc/cluster';
import { postgres } from 'shardrpc/state';
import { Account } from '../bank/contract.js';

const [hosts, url, leaseMs] = process.argv.slice(2);
const print = (_fields: unknown, message: string): void => console.error(message);
const logger = { debug() {}, info() {}, warn() {}, error: print };
const server = createServer({ shards: 1, logger, store: postgres(url) });
server.mount(Account, new URL('../bank/account.ts', import.meta.url));
const { address } = await joinCluster(server, '127.0.0.1:0', {
  name: 'bank',
  etcd: { hosts },
  leaseMs: Number(leaseMs),
});

if (process.send === undefined) console.log(`Serving ${Account.name} at ${address}`);
else process.send(address);
for (const event of ['disconnect', 'SIGINT', 'SIGTERM']) process.once(event, () => void server.close());
process.channel?.unref();
