/**
 * A user's tests may replace the timers with fakes that run only when the test says so. A connection must not stop for
 * that, so the library takes the functions as it loads, and does without those that are fakes by then.
 */

/** jest and vitest use `@sinonjs/fake-timers`, which gives each fake its `clock`. jest's legacy fakes are mocks. */
export function isFake(timerFunction: object): boolean {
  return 'clock' in timerFunction || '_isMockFunction' in timerFunction;
}

/** `queueMicrotask`, also under fake timers. */
export const microtask: (task: () => void) => void = isFake(queueMicrotask)
  ? (task) => void Promise.resolve().then(task)
  : queueMicrotask.bind(globalThis);
