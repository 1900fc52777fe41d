import { lookup } from 'node:dns/promises';
import type { TlsOptions } from 'node:tls';
import type { Log } from '../../session/log.js';
import { formatAddress, type WebAddress } from '../address.js';
import type { ExchangeHandler } from '../http/exchange.js';
import type { Acceptor, Listener } from '../listener.js';
import type { OriginCheck } from './origin.js';
import { listenWithBestPackage, type WebSocketPackage } from './packages.js';
import type { ConnectionFeed, UpgradeLimits, WebSocketServerSettings } from './server-settings.js';

interface WebSocketListenOptions {
  readonly tls: TlsOptions | undefined;
  readonly allows: OriginCheck;
  readonly serve: ExchangeHandler | undefined;
  readonly limits: UpgradeLimits;
  readonly webSocketPackage: WebSocketPackage | undefined;
  readonly feed?: ConnectionFeed | undefined;
  readonly log: Log;
}

/** @param onRefused Hears of a refused origin. */
export async function listenOnWebSocket(
  address: WebAddress,
  { tls, allows, serve, limits, webSocketPackage, feed, log }: WebSocketListenOptions,
  accept: Acceptor,
  onRefused: (origin: string) => void,
): Promise<Listener> {
  const trimmed = (path: string): string => (serve === undefined ? path : path.replace(/\/+$/, ''));
  const { address: host } = await lookup(address.host);
  const settings: WebSocketServerSettings = {
    host,
    port: address.port,
    tls,
    limits,
    accept,
    serve,
    feed,
    log,
    refusalStatus(path, { origin, host: requested }) {
      if (trimmed(path) !== trimmed(address.path)) return '404 Not Found';
      if (allows(origin, requested)) return undefined;
      onRefused(origin!);
      return '403 Forbidden';
    },
  };
  const { port, ...controls } = await listenWithBestPackage(settings, webSocketPackage);
  return { address: formatAddress({ ...address, port }), ...controls };
}
