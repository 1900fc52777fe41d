// npm run example:cluster: runs the bank on three servers, etcd and PostgreSQL, kills each server in turn, and audits.
import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connectCluster } from 'shardrpc/cluster';
import { audit } from '../bank/audit.js';
import { Account } from '../bank/contract.js';
import { Customers } from '../bank/customers.js';
import { report, whole } from '../bank/report.js';
import { freePort, startEtcd } from './etcd.js';
import { startPostgres } from './postgres.js';

const ACCOUNTS = 10_000;
const CALLS_IN_FLIGHT = 128;
const CALM_MS = 2000;
const AUDIT_PATIENCE_MS = 60_000;

const folder = mkdtempSync(join(tmpdir(), 'shardrpc-cluster-'));
const running = new Set<ChildProcess>();
process.on('exit', () => {
  for (const child of running) child.kill('SIGKILL');
  rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
});
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

const hosts = `http://127.0.0.1:${await freePort()}`;
const etcd = await startEtcd(folder, hosts);
running.add(etcd);
const database = await startPostgres();

function startServer(): Promise<{ child: ChildProcess; address: string }> {
  const child = fork(new URL('./server.ts', import.meta.url), [hosts, database.url]);
  running.add(child);
  // A server that cannot start has said why.
  child.once('exit', (code) => void (code && process.exit(1)));
  return new Promise((resolve) => child.once('message', (address: string) => resolve({ child, address })));
}

async function end(child: ChildProcess, signal: NodeJS.Signals): Promise<void> {
  child.kill(signal);
  await once(child, 'exit');
  running.delete(child);
}

const servers = await Promise.all([startServer(), startServer(), startServer()]);
const client = await connectCluster({ name: 'bank', etcd: { hosts } });
const bank = client.get(Account);
const customers = new Customers(ACCOUNTS);
await customers.open(bank);
console.log(`A client moves money between ${whole(ACCOUNTS)} accounts on three servers\n`);

const closing = new AbortController();
const trading = Promise.all(
  Array.from({ length: CALLS_IN_FLIGHT }, () => customers.trade(bank, closing.signal)),
);
for (const [at, { child, address }] of servers.entries()) {
  await sleep(CALM_MS);
  await end(child, 'SIGKILL');
  const killedAt = performance.now();
  console.log(`kill -9 ${address}, after ${whole(customers.transfers)} transfers`);
  await Promise.all(customers.accounts.slice(0, 200).map(({ id }) => bank.balance(id)));
  console.log(`  its accounts answer again after ${((performance.now() - killedAt) / 1000).toFixed(1)} s`);
  servers[at] = await startServer();
}
closing.abort();
await trading;

if (!report(customers, await audit(bank, customers.accounts, AUDIT_PATIENCE_MS))) process.exitCode = 1;
await client.close();
await Promise.all(servers.map(({ child }) => end(child, 'SIGTERM')));
await Promise.all([end(etcd, 'SIGTERM'), database.stop()]);
