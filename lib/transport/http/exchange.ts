/** One HTTP request and its response, whether `node:http` or uWebSockets.js carries them. */
import type { IncomingHttpHeaders } from 'node:http';
import type { PeerFacts } from '../connection.js';

export interface ExchangeListener {
  /** The bytes are valid only until this returns. A request without a body gets one empty chunk. */
  onBody(chunk: Buffer, isLast: boolean): void;
  /** All that `write` has taken has been handed to the network. */
  onDrain(): void;
  /** The connection has closed before the response ended. Nothing more is written. */
  onAborted(): void;
}

/** Names in lower case, each followed by its value. */
export type HeaderList = readonly string[];

export const NO_HEADERS: HeaderList = [];

export interface Exchange {
  /** In upper case. */
  readonly method: string;
  /** As they were sent. The query has no `?`. */
  readonly path: string;
  readonly query: string;
  readonly headers: IncomingHttpHeaders;
  /** Equal for the requests from one address. It may be slow to get, and is there only until the response ends. */
  readonly clientKey: string;
  /** Call it only in the turn in which the exchange was handed over. */
  facts(): PeerFacts;
  /** Call it in that turn too. */
  start(listener: ExchangeListener): void;
  /** The body is wanted, which a client that has sent `Expect: 100-continue` is waiting to hear. */
  invite(): void;
  /** The whole response. What is left of the request is read and dropped. */
  respond(status: number, headers: HeaderList, body: string | undefined): void;
  /** Sends the head of a response whose length is not given. `write` and `end` follow. */
  begin(status: number, headers: HeaderList): void;
  /** Returns false if more should wait for `onDrain`. */
  write(chunk: Buffer): boolean;
  end(): void;
  /** Closes the connection at once. */
  destroy(): void;
}

export type ExchangeHandler = (exchange: Exchange) => void;

export const NO_BYTES = Buffer.alloc(0);
