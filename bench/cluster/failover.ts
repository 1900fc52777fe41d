/** For how long calls wait when a server of a cluster, or its database, goes away. */
import { setTimeout as sleep } from 'node:timers/promises';
import { connectCluster } from 'shardrpc/cluster';
import { Account } from '../../examples/bank/contract.js';
import type { Bank } from '../../examples/bank/customers.js';
import {
  type BankServer,
  type LocalCluster,
  startLocalCluster,
} from '../../examples/cluster/local-cluster.js';

const ACCOUNTS = 1000;
// Each has one call at a time for an account of its own, so every server has some of them.
const CALLERS = 64;
const PAUSE_MS = 20;
const CALM_MS = 2000;

type Fault = (cluster: LocalCluster, server: BankServer, answered: () => Promise<void>) => Promise<unknown>;

/** Each ends with the server gone, so that another can take its place. */
const FAULTS: Record<string, Fault> = {
  'A server closes': (cluster, { child }) => cluster.end(child, 'SIGTERM'),
  'A server is killed': (cluster, { child }) => cluster.end(child, 'SIGKILL'),
  async 'A server hangs'(cluster, { child }, answered) {
    child.kill('SIGSTOP');
    await answered();
    await cluster.end(child, 'SIGKILL');
  },
  async 'PostgreSQL crashes, and is started at once'(cluster, { child }, answered) {
    await cluster.database.crash();
    await cluster.database.start();
    await answered();
    await cluster.end(child, 'SIGTERM');
  },
};

/** The longest that a write took while `during` ran, in milliseconds. */
async function longestWait(bank: Bank, during: () => Promise<unknown>): Promise<number> {
  let longest = 0;
  let isOver = false;
  const callers = Array.from({ length: CALLERS }, async (_, at) => {
    for (; !isOver; await sleep(PAUSE_MS)) {
      const began = performance.now();
      await bank.deposit(`account-${at}`, 1n);
      longest = Math.max(longest, performance.now() - began);
    }
  });
  await during();
  isOver = true;
  await Promise.all(callers);
  return longest;
}

export async function measureFailover(leaseMs: number, rounds: number): Promise<void> {
  const cluster = await startLocalCluster();
  const servers = await Promise.all([1, 2, 3].map(() => cluster.startServer(leaseMs)));
  const client = await connectCluster({ name: 'bank', etcd: { hosts: cluster.hosts } });
  const bank = client.get(Account);
  const answered = async (): Promise<void> =>
    void (await Promise.all(Array.from({ length: ACCOUNTS }, (_, at) => bank.balance(`account-${at}`))));
  console.log(`\nLease ${leaseMs / 1000} s. The longest wait of a write, in ${rounds} rounds:`);
  for (const [name, fault] of Object.entries(FAULTS)) {
    const waits: number[] = [];
    for (let round = 0; round < rounds; round++) {
      // A lease is renewed four times in its length, and the fault may come at any point between two.
      await sleep(CALM_MS + (Math.random() * leaseMs) / 4);
      await answered();
      waits.push(await longestWait(bank, () => fault(cluster, servers.shift()!, answered).then(answered)));
      servers.push(await cluster.startServer(leaseMs));
    }
    const [least, most] = [Math.min(...waits), Math.max(...waits)].map((ms) => (ms / 1000).toFixed(2));
    console.log(`  ${name.padEnd(44)}${least} to ${most} s`);
  }
  await client.close();
  await cluster.stop();
}
