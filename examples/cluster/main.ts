// npm run example:cluster: runs the bank on three servers, etcd and PostgreSQL, kills each server in turn, and audits.
import { setTimeout as sleep } from 'node:timers/promises';
import { connectCluster } from 'shardrpc/cluster';
import { audit } from '../bank/audit.js';
import { Account } from '../bank/contract.js';
import { Customers } from '../bank/customers.js';
import { report, whole } from '../bank/report.js';
import { startLocalCluster } from './local-cluster.js';

const ACCOUNTS = 10_000;
const CALLS_IN_FLIGHT = 128;
// Short, so that the slots of a dead server move soon.
const LEASE_MS = 3000;
const CALM_MS = 2000;
const AUDIT_PATIENCE_MS = 60_000;

const cluster = await startLocalCluster();
const servers = await Promise.all([1, 2, 3].map(() => cluster.startServer(LEASE_MS)));
const client = await connectCluster({ name: 'bank', etcd: { hosts: cluster.hosts } });
const bank = client.get(Account);
const customers = new Customers(ACCOUNTS);
await customers.open(bank);
console.log(`A client moves money between ${whole(ACCOUNTS)} accounts on three servers\n`);

const closing = new AbortController();
const trading = Promise.all(
  Array.from({ length: CALLS_IN_FLIGHT }, () => customers.trade(bank, closing.signal)),
);
for (const { child, address } of servers) {
  await sleep(CALM_MS);
  await cluster.end(child, 'SIGKILL');
  const killedAt = performance.now();
  console.log(`kill -9 ${address}, after ${whole(customers.transfers)} transfers`);
  await Promise.all(customers.accounts.slice(0, 200).map(({ id }) => bank.balance(id)));
  console.log(`  its accounts answer again after ${((performance.now() - killedAt) / 1000).toFixed(1)} s`);
  await cluster.startServer(LEASE_MS);
}
closing.abort();
await trading;

if (!report(customers, await audit(bank, customers.accounts, AUDIT_PATIENCE_MS))) process.exitCode = 1;
await client.close();
await cluster.stop();
