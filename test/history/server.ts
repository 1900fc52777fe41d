// A member with the bank, in a process of its own. Its argument is JSON.
import { joinCluster } from '../../lib/cluster.js';
import { createServer } from '../../lib/index.js';
import { postgres } from '../../lib/state.js';
import { Bank } from './bank.js';

const { url, shards, options } = JSON.parse(process.argv[2]);
const log = (_fields, message) => console.log(new Date().toISOString(), message);
const logger = { debug() {}, info: log, warn: log, error: log };
const server = createServer({ shards, logger, store: postgres(url) });
server.mount(Bank, new URL('./bank.ts', import.meta.url));
const member = await joinCluster(server, '127.0.0.1:0', options);
process.on('SIGTERM', () => void server.close());
process.stdin.resume().on('end', () => process.exit());
process.stdin.unref();
setInterval(() => console.log(`has ${member.slots.length} slots`), 200).unref();
console.log(`member at ${member.address}`);
