import { lookup } from 'node:dns/promises';
import type { TlsOptions } from 'node:tls';
import { assertKnownKeys } from '../../contract/service.js';
import { formatAddress, type WebAddress } from '../address.js';
import type { Acceptor, Listener } from '../listener.js';
import { cannotBeRebound, originCheckOf, type Origins } from './origin.js';
import type { UpgradeLimits, WebSocketServerSettings } from './server-settings.js';
import { listenWithUws, loadUws } from './uws-listener.js';
import { listenWithWs } from './ws-listener.js';

interface WebSocketListenOptions {
  readonly tls: TlsOptions | undefined;
  readonly origins: Origins | undefined;
  readonly limits: UpgradeLimits;
}

/** Listens with uWebSockets.js, or with `ws` where that has no native build. `onRefused` hears of a refused origin. */
export async function listenOnWebSocket(
  address: WebAddress,
  { tls, origins, limits }: WebSocketListenOptions,
  accept: Acceptor,
  onRefused: (origin: string) => void,
): Promise<Listener> {
  if (tls?.requestCert) {
    throw new TypeError(
      'A wss:// listener cannot check client certificates. Use tls://, or accept() behind an https server.',
    );
  }
  assertKnownKeys(
    tls ?? {},
    ['key', 'cert', 'ca', 'passphrase', 'ciphers', 'requestCert'],
    'tls, for wss://,',
  );
  const allows = originCheckOf(
    origins,
    (host) => cannotBeRebound(host) || host.replace(/:\d+$/, '') === address.host,
  );
  const [uws, { address: host }] = await Promise.all([loadUws(), lookup(address.host)]);
  const settings: WebSocketServerSettings = {
    host,
    port: address.port,
    tls,
    limits,
    accept,
    refusalStatus(path, { origin, host: requested }) {
      if (path !== address.path) return '404 Not Found';
      if (allows(origin, requested)) return undefined;
      onRefused(origin!);
      return '403 Forbidden';
    },
  };
  const { port, close, dispose } = await (uws === undefined
    ? listenWithWs(settings)
    : listenWithUws(uws, settings));
  return { address: formatAddress({ ...address, port }), close, dispose };
}
