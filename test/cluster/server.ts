// A member in a process of its own. Its argument is JSON.
import { joinCluster } from '../../lib/cluster.js';
import { createServer } from '../../lib/index.js';
import { Ledger } from './contract.js';

const { folder, shards, options } = JSON.parse(process.argv[2]);
const log = (_fields, message) => console.log(message);
const server = createServer({ shards, logger: { debug() {}, info: log, warn: log, error: log } });
server.mount(Ledger, new URL('./handlers.ts', import.meta.url), { data: folder });
const { address } = await joinCluster(server, '127.0.0.1:0', options);
process.on('SIGTERM', () => void server.close());
process.stdin.resume().on('end', () => process.exit());
process.stdin.unref();
console.log(`member at ${address}`);
