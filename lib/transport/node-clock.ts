import { performance } from 'node:perf_hooks';
import timers from 'node:timers';
import type { Clock } from '../session/clock.js';

// Taken once, so that the fake timers of a user's tests do not stop their connections.
const { clearTimeout, setImmediate, setTimeout } = timers;
// Node fires a timer with a longer delay at once. Firing early is harmless, because each task checks the time.
const MAX_DELAY_MS = 2 ** 31 - 1;

export const nodeClock: Clock = {
  now: performance.now.bind(performance),
  after(delayMs, task) {
    const timer = setTimeout(task, Math.min(Math.ceil(delayMs), MAX_DELAY_MS)).unref();
    return {
      cancel: () => clearTimeout(timer),
      hold: (held) => void (held ? timer.ref() : timer.unref()),
    };
  },
  defer: (task) => void setImmediate(task),
  random: Math.random,
};

/** Where this thread's `nodeClock` starts, on a clock that all threads share. */
export function clockOrigin(): number {
  // The thread may be interrupted between the two readings, which can only make the difference larger.
  const readings = Array.from({ length: 5 }, () => -nodeClock.now() + Number(process.hrtime.bigint()) / 1e6);
  return Math.min(...readings);
}
