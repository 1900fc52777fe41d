import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after } from 'node:test';
import { Etcd3 } from 'etcd3';
import { freePort, startEtcd } from '../../examples/cluster/etcd.js';
import { Etcd } from '../../lib/cluster/etcd.js';
import { skipWithout } from '../support/programs.js';

export const NO_ETCD = skipWithout('etcd', 'etcd-server');

const cleanups = [];
// After the hooks of every test, because servers and clients need etcd to close.
after(() => Promise.all(cleanups.map((cleanup) => cleanup())));

/** A real etcd, with a client of the test's own. */
export async function newEtcd({ scheme = 'http', flags = [], credentials } = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'shardrpc-'));
  const address = `127.0.0.1:${await freePort()}`;
  const hosts = `${scheme}://${address}`;
  let child;
  const etcd = {
    address,
    hosts,
    client: new Etcd3({
      hosts,
      credentials,
      grpcOptions: { 'grpc.max_reconnect_backoff_ms': 100, 'grpc.initial_reconnect_backoff_ms': 100 },
      faultHandling: { host: () => ({ execute: async (task) => task() }) },
    }),
    async start() {
      child = await startEtcd(join(folder, 'data'), hosts, flags);
    },
    async kill() {
      if (child.kill('SIGKILL')) await once(child, 'exit');
    },
  };
  await etcd.start();
  cleanups.push(async () => {
    etcd.client.close();
    await etcd.kill();
    rmSync(folder, { recursive: true, force: true });
  });
  return etcd;
}

let shared;
let names = 0;

/** The options for a cluster of its own, in an etcd that the tests of one file share. */
export async function newCluster() {
  const etcd = await (shared ??= newEtcd());
  return { etcd, options: { name: `c${++names}`, etcd: { hosts: etcd.hosts } } };
}

/** The library's own client, closed when the test ends. */
export async function openEtcd(test, options) {
  const etcd = await Etcd.open(options);
  test.after(() => etcd.close());
  return etcd;
}
