// node --import tsx examples/slot-hooks/main.ts: starts etcd and three servers, and restarts each in turn while a client writes.
import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { connectCluster } from 'shardrpc/cluster';
import { Store } from '../kv/contract.js';
import { audit, drive } from '../kv/driver.js';
import { freePort, startEtcd } from '../cluster/etcd.js';

const folder = mkdtempSync(join(tmpdir(), 'shardrpc-cluster-'));
const hosts = `http://127.0.0.1:${await freePort()}`;
const running = new Set<ChildProcess>();
process.on('exit', () => {
  for (const child of running) child.kill('SIGKILL');
  rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
});
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

function startServer(): Promise<{ child: ChildProcess; address: string }> {
  const child = fork(new URL('./server.ts', import.meta.url), [hosts, join(folder, 'slots')]);
  running.add(child);
  // A server that cannot start has said why.
  child.once('exit', (code) => code === 0 || process.exit(1));
  return new Promise((resolve) => child.once('message', (address: string) => resolve({ child, address })));
}

async function stop(child: ChildProcess): Promise<void> {
  child.kill('SIGTERM');
  await once(child, 'exit');
  running.delete(child);
}

async function showStatus(): Promise<void> {
  const args = ['cluster', 'status', '--name', 'kv', '--etcd', hosts];
  console.log(`\n$ shardrpc ${args.join(' ')}`);
  await once(
    fork(fileURLToPath(new URL('./cli/main.js', import.meta.resolve('shardrpc'))), args, { execArgv: [] }),
    'exit',
  );
  console.log();
}

const etcd = await startEtcd(join(folder, 'etcd'), hosts);
running.add(etcd);
const servers = await Promise.all([startServer(), startServer(), startServer()]);
const client = await connectCluster({ name: 'kv', etcd: { hosts } });
const store = client.get(Store);
await showStatus();

let restarted = false;
const load = drive(store, () => restarted);
for (const [at, old] of servers.entries()) {
  await stop(old.child);
  servers[at] = await startServer();
  console.log(`Replaced ${old.address} with ${servers[at].address}`);
}
restarted = true;
const { writes, seconds } = await load;
const { lost, twice } = await audit(store, writes);
await showStatus();
console.log(
  `${writes.toLocaleString('en-US')} writes in ${seconds.toFixed(1)} s: ${lost} lost, ${twice} applied twice`,
);
if (lost + twice > 0) process.exitCode = 1;

await client.close();
await Promise.all(servers.map(({ child }) => stop(child)));
await stop(etcd);
