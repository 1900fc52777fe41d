import { type Clock, MAX_DELAY_MS, type Timer } from '../session/clock.js';
import { TurnQueue } from './turn-queue.js';

// The default time limit of a test in jest and vitest. A test may be waiting for a nearer deadline, so that one keeps
// the process alive.
const HOLD_MS = 5000;

/** The collector may release a reference after jest has ended a test file, and has taken `Date.now` away. */
const dateNow = (): number => new Date().getTime();

/** A clock that a crash can stop. */
export interface TestClock extends Clock {
  /** Its timers and deferred tasks never run, nor do later ones. */
  stop(): void;
}

interface Entry {
  readonly dueAt: number;
  /** Both are missing in one that only marks a deadline. */
  readonly clock?: Clock;
  readonly task?: () => void;
  readonly isManual?: boolean;
  /** Clears the global timer that stands for it. */
  clearGlobal?: (() => void) | undefined;
}

/**
 * The time of one test server and its clients. It follows the global `Date` and `setTimeout` of the moment, fake or real,
 * and `skip` adds to it. It has global timers only while a call is in flight, so that a test finds none but its own.
 */
export class TestTime {
  readonly turns = new TurnQueue(() => this.update());
  private readonly entries = new Set<Entry>();
  /** Those that need a global timer, and have none. */
  private readonly unsetEntries = new Set<Entry>();
  /** The `setTimeout` that has made the global timers, while there are any. */
  private setter: typeof setTimeout | undefined;
  private lastMark: Entry | undefined;
  private elapsedMs = 0;
  private skippedMs = 0;
  private lastDate = dateNow();

  constructor(private readonly hasCalls: () => boolean) {}

  /** As `Date.now`. */
  readonly wallClock = (): number => dateNow() + this.skippedMs;

  readonly now = (): number => {
    const date = dateNow();
    // A test may set the date back.
    if (date > this.lastDate) this.elapsedMs += date - this.lastDate;
    this.lastDate = date;
    return this.elapsedMs;
  };

  get untilNextTimerMs(): number {
    let dueAt = Infinity;
    for (const entry of this.entries) dueAt = Math.min(dueAt, entry.dueAt);
    return dueAt - this.now();
  }

  /** @param isManual Its timers fire only in `skip`. */
  createClock({ isManual = false } = {}): TestClock {
    let isStopped = false;
    const clock: TestClock = {
      now: this.now,
      random: Math.random,
      defer: (task) => this.turns.defer(() => void (isStopped || task())),
      after: (delayMs, task): Timer => {
        const entry = { clock, dueAt: this.now() + delayMs, task, isManual };
        if (!isStopped) this.add(entry);
        return { cancel: () => void this.remove(entry), hold: () => {} };
      },
      stop: () => {
        isStopped = true;
        for (const entry of this.entries) if (entry.clock === clock) this.remove(entry);
      },
    };
    return clock;
  }

  /**
   * Gives a call's deadline a global timer of its own. The engine sets the next timer when the last has fired, and in a
   * `tick` of `node:test` such a timer would count from the end of that tick.
   */
  markDeadline(timeoutMs: number): void {
    const dueAt = this.now() + timeoutMs;
    if (this.lastMark?.dueAt !== dueAt || !this.entries.has(this.lastMark))
      this.add((this.lastMark = { dueAt }));
    this.update();
  }

  /** Moves on at once, and fires the timers that are then due. */
  skip(ms: number): void {
    this.skippedMs += ms;
    this.elapsedMs += ms;
    for (const entry of this.entries) this.unset(entry);
    this.fireDue(true);
  }

  /** Sets or clears the global timers. It comes after all that may have started or ended a call, or made a timer. */
  update(): void {
    const setter = this.hasCalls() ? setTimeout : undefined;
    if (setter !== this.setter) {
      this.setter = setter;
      for (const entry of this.entries) {
        if (setter === undefined && entry.task === undefined) this.remove(entry);
        else this.unset(entry);
      }
    }
    if (setter === undefined) return;
    for (const entry of this.unsetEntries) this.setGlobal(entry);
    this.unsetEntries.clear();
  }

  private setGlobal(entry: Entry): void {
    const now = this.now();
    const delayMs = Math.min(Math.max(0, Math.ceil(entry.dueAt - now)), MAX_DELAY_MS);
    const timer = setTimeout(() => {
      // The test may have faked the timers without the date, or the other way round.
      this.elapsedMs = Math.max(this.now(), now + delayMs);
      this.unset(entry);
      this.fireDue(false);
    }, delayMs);
    // Under jsdom it is a number.
    if (delayMs > HOLD_MS) timer.unref?.();
    entry.clearGlobal = clearTimeout.bind(undefined, timer);
  }

  private fireDue(withManual: boolean): void {
    const now = this.now();
    const due = [...this.entries].filter(({ dueAt, isManual }) => dueAt <= now && (withManual || !isManual));
    for (const entry of due.sort((one, other) => one.dueAt - other.dueAt))
      if (this.remove(entry)) entry.task?.();
    this.update();
  }

  private add(entry: Entry): void {
    if (entry.dueAt === Infinity) return;
    this.entries.add(entry);
    this.unset(entry);
  }

  private unset(entry: Entry): void {
    entry.clearGlobal?.();
    entry.clearGlobal = undefined;
    if (!entry.isManual) this.unsetEntries.add(entry);
  }

  /** Returns whether it was still to fire. */
  private remove(entry: Entry): boolean {
    this.unset(entry);
    this.unsetEntries.delete(entry);
    return this.entries.delete(entry);
  }
}
