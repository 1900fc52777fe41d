import { performance } from 'node:perf_hooks';
import timers from 'node:timers';
import { scheduler } from 'node:timers/promises';
import { type Clock, MAX_DELAY_MS, type Timer } from '../session/clock.js';
import { isFake } from '../session/fake-timers.js';

// Taken once, so that the fake timers of a user's tests do not stop their connections.
const { clearTimeout, setImmediate, setTimeout } = timers;
const now = performance.now.bind(performance);
const uptime = process.uptime.bind(process);

function startTimeout(delayMs: number, task: () => void): Timer {
  const timer = setTimeout(task, delayMs).unref();
  return {
    cancel: () => clearTimeout(timer),
    hold: (held) => void (held ? timer.ref() : timer.unref()),
  };
}

/** A timer on `scheduler`, which is slower. It is all that vitest leaves real, also in `node:timers`. */
function startWait(delayMs: number, task: () => void): Timer {
  const dueAt = now() + delayMs;
  let pending: AbortController | undefined;
  const cancel = (): void => {
    pending?.abort();
    pending = undefined;
  };
  const wait = (ref: boolean): void => {
    const own = (pending = new AbortController());
    const options = { ref, signal: own.signal };
    const fire = (): void => {
      if (pending !== own) return;
      pending = undefined;
      task();
    };
    scheduler.wait(Math.max(0, Math.ceil(dueAt - now())), options).then(fire, () => {});
  };
  wait(false);
  return {
    cancel,
    hold(held) {
      if (pending === undefined) return;
      cancel();
      wait(held);
    },
  };
}

const startTimer = isFake(setTimeout) ? startWait : startTimeout;

export const nodeClock: Clock = {
  now,
  after: (delayMs, task) => startTimer(Math.min(Math.ceil(delayMs), MAX_DELAY_MS), task),
  defer: isFake(setImmediate)
    ? (task) => void scheduler.yield().then(task)
    : (task) => void setImmediate(task),
  random: Math.random,
};

/** Where this thread's `nodeClock` starts, on a clock that all threads share and that fake timers leave alone. */
export function clockOrigin(): number {
  // The thread may be interrupted between the two readings, which can only make the difference larger.
  const readings = Array.from({ length: 5 }, () => -now() + uptime() * 1000);
  return Math.min(...readings);
}
