import type { TlsOptions } from 'node:tls';
import type { Acceptor } from '../listener.js';

/** For the connections that have yet to become WebSockets. uWebSockets.js has a time limit of its own, and no other. */
export interface UpgradeLimits {
  readonly handshakeTimeoutMs: number;
  readonly maxConnections: number;
}

/** What a WebSocket listener is to do, whichever library does it. */
export interface WebPlan {
  readonly host: string;
  readonly port: number;
  readonly tls: TlsOptions | undefined;
  readonly limits: UpgradeLimits;
  readonly accept: Acceptor;
  /** The HTTP status that refuses an upgrade, if one does. */
  objection(
    path: string,
    headers: { readonly origin?: string | undefined; readonly host?: string | undefined },
  ): string | undefined;
}

export interface WebListener {
  readonly port: number;
  readonly close: () => void;
  readonly dispose: () => void;
}
