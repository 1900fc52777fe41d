import type { Server } from 'node:http';
import type { TlsOptions } from 'node:tls';
import type { Log } from '../../session/log.js';
import type { ExchangeHandler } from '../http/exchange.js';
import type { Acceptor } from '../listener.js';

/** For the connections that have yet to become WebSockets. uWebSockets.js has a time limit of its own, and no other. */
export interface UpgradeLimits {
  readonly handshakeTimeoutMs: number;
  readonly maxConnections: number;
}

/** Gives an HTTP server its connections, in place of a port of its own. Only `node:http` can be served so. */
export type ConnectionFeed = (server: Server) => void;

/** What a WebSocket listener needs, whether uWebSockets.js or `ws` implements it. */
export interface WebSocketServerSettings {
  readonly host: string;
  readonly port: number;
  readonly tls: TlsOptions | undefined;
  readonly limits: UpgradeLimits;
  readonly accept: Acceptor;
  /** Takes the requests that are no upgrade. Without it, they are refused. */
  readonly serve: ExchangeHandler | undefined;
  readonly feed?: ConnectionFeed | undefined;
  readonly log: Log;
  /** The HTTP status with which to refuse this upgrade, or `undefined` to accept it. */
  refusalStatus(
    path: string,
    headers: { readonly origin?: string | undefined; readonly host?: string | undefined },
  ): string | undefined;
}

export interface WebSocketListener {
  readonly port: number;
  readonly close: () => void;
  readonly dispose: () => void;
  readonly setTls: ((tls: TlsOptions) => void) | undefined;
}
