export interface Timer {
  cancel(): void;
  /** Whether the timer keeps the process alive. At first it does not. */
  hold(held: boolean): void;
}

/** Time and chance, passed in so that the same code runs in Node, in a browser and in a simulation. */
export interface Clock {
  /** Milliseconds that never go back. */
  now(): number;
  after(delayMs: number, task: () => void): Timer;
  /** Runs `task` once this turn of the event loop has handled its input. */
  defer(task: () => void): void;
  /** From 0 up to 1. For jitter, not for secrets. */
  random(): number;
}

/** Node and browsers fire a timer with a longer delay at once. A clock fires it early, so each task checks the time. */
export const MAX_DELAY_MS = 2 ** 31 - 1;

/** Resolves after `delayMs`, or when `signal` aborts. By default it keeps the process alive meanwhile. */
export function sleep(
  clock: Clock,
  delayMs: number,
  { hold = true, signal }: { hold?: boolean; signal?: AbortSignal } = {},
): Promise<void> {
  return new Promise((resolve) => {
    if (signal?.aborted) return resolve();
    const wake = (): void => {
      timer.cancel();
      signal?.removeEventListener('abort', wake);
      resolve();
    };
    const timer = clock.after(delayMs, wake);
    timer.hold(hold);
    signal?.addEventListener('abort', wake);
  });
}

/** Waits for `task` to call back, and keeps the process alive meanwhile. Resolves to false after `timeoutMs`. */
export function atMost(clock: Clock, timeoutMs: number, task: (done: () => void) => void): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = clock.after(Math.max(0, timeoutMs), () => resolve(false));
    timer.hold(true);
    task(() => {
      timer.cancel();
      resolve(true);
    });
  });
}

/** One timer for any number of deadlines. It fires at the earliest, and its owner then looks at them all. */
export class Alarm {
  private timer: Timer | undefined;
  private dueAt = Infinity;

  constructor(
    private readonly clock: Clock,
    private readonly task: () => void,
  ) {}

  get isSet(): boolean {
    return this.timer !== undefined;
  }

  /** Fires no later than `time`. */
  fireBy(time: number): void {
    if (time >= this.dueAt) return;
    this.timer?.cancel();
    this.dueAt = time;
    this.timer = this.clock.after(Math.max(0, time - this.clock.now()), () => {
      this.clear();
      this.task();
    });
  }

  fireWithin(delayMs: number): void {
    if (this.timer === undefined) this.fireBy(this.clock.now() + delayMs);
  }

  clear(): void {
    this.timer?.cancel();
    this.timer = undefined;
    this.dueAt = Infinity;
  }
}

/** When to look at `count` deadlines again: looking is linear, so the pause grows with the count. */
export function nextScan(earliest: number, now: number, count: number): number {
  return Math.max(earliest, now + count / 5000);
}

// With this long to go, a deadline is safe from all but a handler that blocks its thread for as long.
const FAR_MS = 60_000;
const MAX_STRIDE = 32;
const QUICK_MS = 0.2;

/**
 * The time, for a run of handlers. Reading the clock is a fifth of a small call, so while deadlines are far off
 * and handlers have been quick, it is read ever more rarely.
 */
export class Stopwatch {
  /** The last reading. */
  time = 0.5;
  private stride = 1;
  private unread = 0;

  constructor(private readonly clock: Clock) {}

  read(): number {
    const now = this.clock.now();
    if (this.unread > 0) this.stride = now - this.time > QUICK_MS ? 1 : Math.min(this.stride * 2, MAX_STRIDE);
    this.unread = 0;
    return (this.time = now);
  }

  /** Reads the clock after a pause, which says nothing about how quick the handlers are. */
  resume(): number {
    this.unread = 0;
    return this.read();
  }

  /** The time, as far as the handlers since the last reading may have changed it. */
  recent(): number {
    return this.unread >= this.stride ? this.read() : this.time;
  }

  /** Called once before each handler. */
  hasPassed(deadline: number): boolean {
    if (this.unread >= this.stride || (this.unread > 0 && deadline - this.time < FAR_MS)) this.read();
    this.unread++;
    return deadline <= this.time;
  }
}
