// A journal's server in a process of its own. Its argument is JSON, and it ends with its standard input.
import { createServer } from '../../lib/index.js';
import { sqlite } from '../../lib/state.js';
import { Control, Journal } from './journal.js';

const { path, driver, address = 0, shards = 1, hasAdmin = false } = JSON.parse(process.argv[2]);
process.stdin.resume().on('end', () => process.exit());

const log = (...parts) => console.error(parts.find((part) => typeof part === 'string'));
const store = driver ? (await import('../stores/drivers.js')).sqliteThrough(driver, path) : sqlite(path);
const server = createServer({ store, shards, logger: { debug() {}, info() {}, warn: log, error: log } });
server.mount(Journal, new URL('./journal-handlers.ts', import.meta.url));
server.bind(Control, {
  undelivered() {
    const { pendingMessages, pendingTimers, deadLetters } = server.stats().store;
    return pendingMessages + pendingTimers + deadLetters;
  },
});
const listening = await server.listen(address);
const admin = hasAdmin ? await server.listenAdmin() : undefined;
console.log(JSON.stringify({ pid: process.pid, address: listening.address, admin: admin?.address }));
