import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

export interface EtcdPeer {
  readonly name: string;
  readonly folder: string;
  /** Where clients connect. */
  readonly url: string;
  readonly peerUrl: string;
}

/** One etcd node on loopback, with its data in `folder`. It resolves when clients can connect at `url`. */
export async function startEtcd(folder: string, url: string, flags: string[] = []): Promise<ChildProcess> {
  const only = { name: 'only', folder, url, peerUrl: `http://127.0.0.1:${await freePort()}` };
  return whenReady(spawnEtcd(only, [only], flags));
}

/** Runs one of `peers`. */
export function spawnEtcd(self: EtcdPeer, peers: readonly EtcdPeer[], flags: string[]): ChildProcess {
  const { name, folder, url, peerUrl } = self;
  const cluster = peers.map((peer) => `${peer.name}=${peer.peerUrl}`).join(',');
  return spawn(
    'etcd',
    [
      ...['--name', name, '--data-dir', folder, '--initial-cluster', cluster],
      ...['--listen-client-urls', url, '--advertise-client-urls', url],
      ...['--listen-peer-urls', peerUrl, '--initial-advertise-peer-urls', peerUrl],
      ...flags,
    ],
    { stdio: ['ignore', 'ignore', 'pipe'] },
  );
}

/** Resolves when a node that has just been spawned serves clients, for which a majority of its peers must run. */
export function whenReady(etcd: ChildProcess): Promise<ChildProcess> {
  let log = '';
  return new Promise((resolve, reject) => {
    etcd.once('error', (cause) =>
      reject(new Error('Cannot run etcd. Install it: apt-get install etcd-server', { cause })),
    );
    etcd.once('exit', () => reject(new Error(`etcd ended:\n${log}`)));
    etcd.stderr!.setEncoding('utf8').on('data', (text: string) => {
      log = (log + text).slice(-4000);
      if (log.includes('ready to serve client requests')) resolve(etcd);
    });
  });
}
