/** etcd, PostgreSQL and the bank's servers, as processes on this machine. They end with this one at the latest. */
import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort, startEtcd } from './etcd.js';
import { type Postgres, startPostgres } from './postgres.js';

export interface BankServer {
  readonly child: ChildProcess;
  readonly address: string;
}

export interface LocalCluster {
  /** Of etcd. */
  readonly hosts: string;
  readonly database: Postgres;
  startServer(leaseMs: number): Promise<BankServer>;
  /** Resolves when the process has ended. */
  end(child: ChildProcess, signal: NodeJS.Signals): Promise<void>;
  stop(): Promise<void>;
}

export async function startLocalCluster(): Promise<LocalCluster> {
  const folder = mkdtempSync(join(tmpdir(), 'shardrpc-cluster-'));
  const running = new Set<ChildProcess>();
  process.on('exit', () => {
    for (const child of running) child.kill('SIGKILL');
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  });
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1));

  const hosts = `http://127.0.0.1:${await freePort()}`;
  const etcd = await startEtcd(folder, hosts);
  running.add(etcd);
  const database = await startPostgres();

  function startServer(leaseMs: number): Promise<BankServer> {
    const child = fork(new URL('./server.ts', import.meta.url), [hosts, database.url, String(leaseMs)]);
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
  async function stop(): Promise<void> {
    await Promise.all([...running].flatMap((child) => (child === etcd ? [] : end(child, 'SIGTERM'))));
    await Promise.all([end(etcd, 'SIGTERM'), database.stop()]);
  }
  return { hosts, database, startServer, end, stop };
}
