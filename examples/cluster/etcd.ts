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

/** One etcd node on loopback, with its data in `folder`. It resolves when clients can connect at `url`. */
export async function startEtcd(folder: string, url: string, flags: string[] = []): Promise<ChildProcess> {
  const peerUrl = `http://127.0.0.1:${await freePort()}`;
  const etcd = spawn(
    'etcd',
    [
      ...['--name', 'only', '--data-dir', folder, '--initial-cluster', `only=${peerUrl}`],
      ...['--listen-client-urls', url, '--advertise-client-urls', url],
      ...['--listen-peer-urls', peerUrl, '--initial-advertise-peer-urls', peerUrl],
      ...flags,
    ],
    { stdio: ['ignore', 'ignore', 'pipe'] },
  );
  let log = '';
  return new Promise((resolve, reject) => {
    etcd.once('error', (cause) =>
      reject(new Error('Cannot run etcd. Install it: apt-get install etcd-server', { cause })),
    );
    etcd.once('exit', () => reject(new Error(`etcd ended:\n${log}`)));
    etcd.stderr.setEncoding('utf8').on('data', (text: string) => {
      log = (log + text).slice(-4000);
      if (log.includes('ready to serve client requests')) resolve(etcd);
    });
  });
}
