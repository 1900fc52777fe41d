import { asyncContexts } from './async-context.js';
import { microtask } from './fake-timers.js';

/** The state of a client or a peer, and those who listen for its changes. `'closed'` is final. */
export class StateWatch<State extends string> {
  readonly listeners = new Set<(state: State, error: Error | undefined) => void>();

  constructor(public current: State) {}

  /** Takes the arguments of a public `on`. */
  listen(event: 'state', listener: (state: State, error: Error | undefined) => void): void {
    if (event !== 'state' || typeof listener !== 'function')
      throw new TypeError("on() takes 'state' and a function");
    this.listeners.add(listener);
  }

  set(state: State, error?: Error): void {
    if (state === this.current || this.current === 'closed') return;
    this.current = state;
    // Later, so that a listener which throws or closes the client finds the client in a consistent state.
    for (const listener of this.listeners) {
      microtask(() => {
        if (this.listeners.has(listener)) asyncContexts.root.run(() => listener(state, error));
      });
    }
  }
}
