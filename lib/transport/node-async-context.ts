import { AsyncResource } from 'node:async_hooks';
import type { AsyncContext, AsyncContexts } from '../session/async-context.js';

const TYPE = 'shardrpc';

class KeptResource extends AsyncResource {
  /** Without this, `jest --detectOpenHandles` takes it for something that keeps the process alive. */
  hasRef(): boolean {
    return false;
  }
}

/** `AsyncLocalStorage.snapshot()` would take microseconds, and on Node 20 would keep what a task sets. */
class NodeAsyncContext implements AsyncContext {
  private readonly resource = new KeptResource(TYPE);

  run<T>(task: () => T): T {
    return this.resource.runInAsyncScope(runInCopy, undefined, task) as T;
  }
}

/** Before Node 24, `enterWith` writes to the resource that is running, so each task needs one of its own. */
function runInCopy(task: () => unknown): unknown {
  return new AsyncResource(TYPE).runInAsyncScope(task);
}

export const nodeAsyncContexts: AsyncContexts = {
  // Node offers no empty context. That of loading the library is the nearest.
  root: new NodeAsyncContext(),
  capture: () => new NodeAsyncContext(),
};
