/** What a shard does for its handlers when the server closes. */
import type { LoadedService } from './program.js';

export interface Disposer {
  /** That under which the handlers are served. */
  readonly name: string;
  readonly dispose: () => unknown;
}

/** In the order of `await using`: the last one mounted comes first. An object that is mounted twice has one. */
export function disposersOf(services: readonly LoadedService[]): Disposer[] {
  const names = new Map(services.map(({ implementation, name }) => [implementation, name]));
  return [...names].reverse().flatMap(([handlers, name]) => {
    const disposable = handlers as Partial<AsyncDisposable & Disposable>;
    const dispose: unknown = disposable[Symbol.asyncDispose] ?? disposable[Symbol.dispose];
    if (dispose === undefined || dispose === null) return [];
    if (typeof dispose !== 'function')
      throw new TypeError(
        `Symbol.asyncDispose or Symbol.dispose of the handlers of ${name} must be a function`,
      );
    return { name, dispose: (): unknown => dispose.call(handlers) };
  });
}

/** One at a time. One that fails does not stop the others. */
export async function disposeAll(
  disposers: readonly Disposer[],
  onError: (error: unknown, name: string) => void,
): Promise<void> {
  for (const { name, dispose } of disposers) {
    try {
      await dispose();
    } catch (error) {
      onError(error, name);
    }
  }
}
