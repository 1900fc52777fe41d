/** The async contexts of `AsyncLocalStorage`, behind an interface, because a browser has none. */

/** What every store held at one moment. */
export interface AsyncContext {
  /** Runs `task` in a copy of it, so nothing that the task sets reaches this context, or the one that is current. */
  run<T>(task: () => T): T;
}

export interface AsyncContexts {
  /** The context that belongs to no call, and that each call starts from. */
  readonly root: AsyncContext;
  /** The context that is current. */
  capture(): AsyncContext;
}

const NO_CONTEXT: AsyncContext = { run: (task) => task() };

/** Runs everything in whichever context is current. */
export const noAsyncContexts: AsyncContexts = { root: NO_CONTEXT, capture: () => NO_CONTEXT };

/** Those of this thread. Node's entry points replace them with `nodeAsyncContexts` when they load. */
export let asyncContexts = noAsyncContexts;

export function useAsyncContexts(replacement: AsyncContexts): void {
  asyncContexts = replacement;
}
