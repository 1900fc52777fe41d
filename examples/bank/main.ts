// npm run example:bank [-- KILLS [ACCOUNTS]]: moves money while it kills the server again and again, and then audits.
import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from 'shardrpc';
import { audit } from './audit.js';
import { Account } from './contract.js';
import { Customers } from './customers.js';
import { report, whole } from './report.js';

const CLIENTS = 4;
const CALLS_PER_CLIENT = 32;
const AUDIT_PATIENCE_MS = 60_000;

const [kills = 10, accounts = 10_000] = process.argv.slice(2).map(Number);
if (![kills, accounts].every((count) => Number.isInteger(count) && count > 0))
  throw new RangeError('The arguments are the numbers of kills and of accounts');

const folder = mkdtempSync(join(tmpdir(), 'bank-'));
process.once('exit', () => rmSync(folder, { recursive: true, force: true }));

let server!: ChildProcess;
/** Resolves to its address. */
function startServer(address: string): Promise<string> {
  server = fork(new URL('./server.ts', import.meta.url), [join(folder, 'bank.db'), address]);
  // A server that cannot start has said why.
  server.once('exit', (code) => void (code && process.exit(1)));
  return new Promise((resolve) => server.once('message', resolve));
}

const address = await startServer('0');
const clients = await Promise.all(Array.from({ length: CLIENTS }, () => connect(address)));
const banks = clients.map((client) => client.get(Account));
const customers = new Customers(accounts);
await customers.open(banks[0]);
console.log(`${CLIENTS} clients move money between ${whole(accounts)} accounts\n`);

const closing = new AbortController();
const trading = Promise.all(
  banks.flatMap((bank) =>
    Array.from({ length: CALLS_PER_CLIENT }, () => customers.trade(bank, closing.signal)),
  ),
);
for (let kill = 1; kill <= kills; kill++) {
  for (const before = customers.transfers; customers.transfers === before;) await sleep(10);
  await sleep(200 + 600 * Math.random());
  server.kill('SIGKILL');
  await once(server, 'exit');
  console.log(`kill -9, after ${whole(customers.transfers)} transfers`);
  await startServer(address);
}
closing.abort();
await trading;

const found = await audit(banks[0], customers.accounts, AUDIT_PATIENCE_MS);
await Promise.all(clients.map((client) => client.close()));
server.disconnect();
await once(server, 'exit');

if (!report(customers, found)) process.exitCode = 1;
