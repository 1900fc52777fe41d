import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import type { AsyncContext, AsyncContexts } from '../session/async-context.js';

const TYPE = 'shardrpc';

class UnrefResource extends AsyncResource {
  /** Without this, `jest --detectOpenHandles` takes it for something that keeps the process alive. */
  hasRef(): boolean {
    return false;
  }
}

/** Whether what `enterWith` sets inside a resource's scope is gone when that scope is entered again. */
function scopesAreCopies(): boolean {
  // On an older Node the answer is no, and asking would switch on the hooks that slow every promise.
  if (parseInt(process.versions.node) < 24) return false;
  const [storage, resource] = [new AsyncLocalStorage<true>(), new UnrefResource(TYPE)];
  resource.runInAsyncScope(() => storage.enterWith(true));
  const isGone = resource.runInAsyncScope(() => storage.getStore()) === undefined;
  storage.disable();
  return isGone;
}

const SCOPES_ARE_COPIES = scopesAreCopies();

/** `AsyncLocalStorage.snapshot()` would take microseconds, and on Node 20 would keep what a task sets. */
class NodeAsyncContext implements AsyncContext {
  private readonly resource = new UnrefResource(TYPE);

  run<T>(task: () => T): T {
    if (SCOPES_ARE_COPIES) return this.resource.runInAsyncScope(task);
    return this.resource.runInAsyncScope(runInCopy, undefined, task) as T;
  }
}

/** Where scopes are no copies, `enterWith` writes to the resource that is running, so each task needs one of its own. */
function runInCopy(task: () => unknown): unknown {
  return new UnrefResource(TYPE).runInAsyncScope(task);
}

export const nodeAsyncContexts: AsyncContexts = {
  // Node offers no empty context. That of loading the library is the nearest.
  root: new NodeAsyncContext(),
  capture: () => new NodeAsyncContext(),
};
