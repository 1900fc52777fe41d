import type { TlsOptions } from 'node:tls';
import type { Acceptor } from '../listener.js';

/** What a WebSocket listener is to do, whichever library does it. */
export interface WebPlan {
  readonly host: string;
  readonly port: number;
  readonly tls: TlsOptions | undefined;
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
