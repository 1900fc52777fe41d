/** What a call costs the database of a cluster. The CPU time is read from Linux's `/proc`. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { connectCluster } from 'shardrpc/cluster';
import { Account } from '../../examples/bank/contract.js';
import type { Bank } from '../../examples/bank/customers.js';
import { startLocalCluster } from '../../examples/cluster/local-cluster.js';

const ACCOUNTS = 10_000;
const IN_FLIGHT = 1024;
const WARM_MS = 4000;
const MEASURED_MS = 6000;
const TICK_US = 10_000;

const anyAccount = (): string => `account-${Math.floor(Math.random() * ACCOUNTS)}`;

const CALLS: Record<string, (bank: Bank) => Promise<unknown>> = {
  'A deposit: one state': (bank) => bank.deposit(anyAccount(), 1_000_000n),
  'A transfer: two states, two rows, a message': (bank) => bank.transfer(anyAccount(), anyAccount(), 1n),
};

/** Of a process and its children, both those that run and those that have ended, in microseconds. */
function cpuOf(pid: string): number {
  const ticks = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ').slice(11, 15).map(Number);
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) ?? [];
  return [...ticks.map((count) => count * TICK_US), ...children.map(cpuOf)].reduce((sum, each) => sum + each);
}

export async function measureDatabaseCost(): Promise<void> {
  const cluster = await startLocalCluster();
  await Promise.all([1, 2, 3].map(() => cluster.startServer(10_000)));
  const client = await connectCluster({ name: 'bank', etcd: { hosts: cluster.hosts } });
  const bank = client.get(Account);
  const [pid] = readFileSync(join(cluster.database.folder, 'data/postmaster.pid'), 'utf8').split('\n');
  const observer = new pg.Client(cluster.database.url);
  await observer.connect();
  await Promise.all(Array.from({ length: ACCOUNTS }, (_, at) => bank.deposit(`account-${at}`, 1_000_000n)));
  let calls = 0;
  async function counters(): Promise<number[]> {
    const { rows } = await observer.query<{ bytes: string }>("SELECT pg_current_wal_lsn() - '0/0' AS bytes");
    return [calls, performance.now(), cpuOf(pid), Number(rows[0].bytes)];
  }
  console.log(`\n${IN_FLIGHT} calls in flight over ${ACCOUNTS} accounts. For each call, PostgreSQL spends:`);
  for (const [name, call] of Object.entries(CALLS)) {
    let isOver = false;
    const callers = Array.from({ length: IN_FLIGHT }, async () => {
      for (; !isOver; calls++) await call(bank);
    });
    const before = await sleep(WARM_MS).then(counters);
    const [made, ms, cpuUs, walBytes] = (await sleep(MEASURED_MS).then(counters)).map(
      (after, at) => after - before[at],
    );
    isOver = true;
    await Promise.all(callers);
    const cost = `${(cpuUs / made).toFixed(0)} µs of CPU and ${(walBytes / made).toFixed(0)} bytes of log`;
    console.log(`  ${name.padEnd(44)}${cost}, at ${((1000 * made) / ms).toFixed(0)} calls a second`);
  }
  await Promise.all([observer.end(), client.close()]);
  await cluster.stop();
}
