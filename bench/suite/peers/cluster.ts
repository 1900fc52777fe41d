import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createServer } from 'shardrpc';
import { connectCluster, joinCluster } from 'shardrpc/cluster';
import { freePort, startEtcd } from '../../../examples/cluster/etcd.js';
import type { Peer } from '../api.js';
import { Bench } from './shardrpc-handlers.js';
import { HANDLERS } from './shardrpc.js';

const etcdAt = (port: number): { hosts: string } => ({ hosts: `http://127.0.0.1:${port}` });

/** One server that has every slot, so that only routing and the check of ownership set it apart. The port is etcd's. */
export const cluster: Peer = {
  async serve() {
    const [folder, port] = [mkdtempSync(join(tmpdir(), 'shardrpc-bench-')), await freePort()];
    const etcd = await startEtcd(join(folder, 'etcd'), etcdAt(port).hosts);
    process.on('exit', () => {
      etcd.kill('SIGKILL');
      rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
    });
    const server = createServer();
    server.mount(Bench, HANDLERS);
    await joinCluster(server, '127.0.0.1:0', { etcd: etcdAt(port) });
    return port;
  },
  connect: async (port) => (await connectCluster({ etcd: etcdAt(port) })).get(Bench),
};
