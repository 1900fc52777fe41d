/** The option `asyncStackTraces`. A call's error is made when its reply is read, so its own stack lacks the caller. */

/** The stacks that errors had at first. An interceptor may fail any number of calls with one error. */
const ownStacks = new WeakMap<object, string>();

/** The stack of the code that makes a call. It is formatted only if the call fails. */
export class CallSite {
  private readonly trace = new Error();

  /** Adds its frames to the stack of `error`, if that has one. */
  addTo(error: unknown): void {
    if (typeof error !== 'object' || error === null) return;
    const stack = ownStacks.get(error) ?? (error as Error).stack;
    const frames = this.trace.stack;
    if (typeof stack !== 'string' || typeof frames !== 'string') return;
    ownStacks.set(error, stack);
    // V8 starts a stack with the error's name, and other engines do not.
    const value = `${stack.trimEnd()}\n${frames.replace(/^Error.*\n?/, '')}`;
    Reflect.defineProperty(error, 'stack', { value, writable: true, configurable: true });
  }

  /** A promise like `result`, whose error has these frames. */
  follow<T>(result: Promise<T>): Promise<T> {
    return result.catch((error: unknown) => {
      this.addTo(error);
      throw error;
    });
  }
}
