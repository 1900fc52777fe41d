export type ClientState = 'connecting' | 'connected' | 'reconnecting' | 'closed';

/** With `'reconnecting'` comes the reason. */
export type StateListener = (state: ClientState, error: Error | undefined) => void;

export class StateWatch {
  current: ClientState = 'connecting';
  readonly listeners = new Set<StateListener>();

  set(state: ClientState, error?: Error): void {
    if (state === this.current || this.current === 'closed') return;
    this.current = state;
    // Later, so that a listener which throws or closes the client finds it whole.
    for (const listener of this.listeners) {
      queueMicrotask(() => {
        if (this.listeners.has(listener)) listener(state, error);
      });
    }
  }
}
