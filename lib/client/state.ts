import type { Failure } from '../contract/errors.js';
import { microtask } from '../session/fake-timers.js';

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
  /** The server is shutting down. It finishes the calls that it has, and refuses new ones. */
  onServerClosing(): void;
  /** `reconnectTimeoutMs` has run out. The calls that have waited that long fail when this returns. */
  onReconnectTimeout(): void;
  /** The server will not have this client, as for bad credentials. Every call fails when this returns. */
  onRejected(failure: Failure): void;
}

/** A client's state, and those who listen for its changes. */
export class StateWatch {
  current: ClientState = 'connecting';
  readonly listeners = new Set<StateListener>();

  set(state: ClientState, error?: Error): void {
    if (state === this.current || this.current === 'closed') return;
    this.current = state;
    // Later, so that a listener which throws or closes the client finds the client in a consistent state.
    for (const listener of this.listeners) {
      microtask(() => {
        if (this.listeners.has(listener)) listener(state, error);
      });
    }
  }
}
