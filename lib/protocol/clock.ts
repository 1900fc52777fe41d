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

/** One timer for any number of deadlines. It rings at the earliest, and its owner then looks at them all. */
export class Alarm {
  private timer: Timer | undefined;
  private dueAt = Infinity;

  constructor(
    private readonly clock: Clock,
    private readonly ring: () => void,
  ) {}

  get isSet(): boolean {
    return this.timer !== undefined;
  }

  /** Rings no later than `time`. */
  ringBy(time: number): void {
    if (time >= this.dueAt) return;
    this.timer?.cancel();
    this.dueAt = time;
    this.timer = this.clock.after(Math.max(0, time - this.clock.now()), () => {
      this.clear();
      this.ring();
    });
  }

  ringWithin(delayMs: number): void {
    if (this.timer === undefined) this.ringBy(this.clock.now() + delayMs);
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
