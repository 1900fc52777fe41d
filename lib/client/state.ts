import type { Failure } from '../contract/errors.js';

export type ClientState = 'connecting' | 'connected' | 'reconnecting' | 'closed';

/** With `'reconnecting'` comes the reason. */
export type StateListener = (state: ClientState, error: Error | undefined) => void;

/** Hears at once, and in more detail than a `StateListener`, what becomes of a client's connection. */
export interface ConnectionObserver {
  onConnected(): void;
  /**
   * @param refused It is no mere cut: the server is not there, or will not talk.
   * @param opened False if the dial never got a connection.
   */
  onDisconnected(refused: boolean, opened: boolean): void;
  /** The calls that may have run have failed. The others wait for the next client session. */
  onSessionEnded(): void;
  /** The server is shutting down. It finishes the calls that it has, and refuses new ones. */
  onServerClosing(): void;
  /** `reconnectTimeoutMs` has run out. The calls that have waited that long fail when this returns. */
  onReconnectTimeout(): void;
  /** The server will not have this client, as for bad credentials. Every call fails when this returns. */
  onRejected(failure: Failure): void;
}
