/** What every transport gives a client or a server: TCP, Unix sockets, TLS, WebSocket and any duplex stream. */
import type { Region } from '../codec/region.js';
import type { ByteSink } from '../session/outbox.js';

export interface ConnectionListener {
  /** The bytes are valid only until this returns. */
  onData(region: Region, start: number, end: number): void;
  /** Everything written so far has been handed to the network. */
  onDrain(): void;
  /** The last event. It is never delivered synchronously from a method of the connection. */
  onClose(error: Error | undefined): void;
}

/** An ordered stream of bytes in both directions. It does not keep the process alive. */
export interface Connection extends ByteSink {
  /** Begins reading. Call it in the turn in which the connection was handed over. */
  start(listener: ConnectionListener): void;
  /** For a transport that delivers only whole messages: sends none larger than this, so that the peer sees bytes move. */
  limitMessages?(bytes: number): void;
  pause(): void;
  resume(): void;
  /** Closes once what was written has left and the other end has closed too. */
  end(): void;
  /** Closes at once. No more data is delivered. */
  destroy(): void;
}

/** Opens a connection. Aborting `signal` gives up. */
export type Dialer = (signal: AbortSignal) => Promise<Connection>;

/** What the transport knows of the other end of a connection. */
export interface PeerFacts {
  readonly remoteAddress?: string | undefined;
  /** This end, as `host:port` or `unix:PATH`. */
  readonly localAddress?: string | undefined;
  /** The peer's TLS certificate, if it was verified. */
  readonly certificate?: object | undefined;
  /** Those of a WebSocket's HTTP request. */
  readonly headers?: Readonly<Record<string, string | string[] | undefined>> | undefined;
}
