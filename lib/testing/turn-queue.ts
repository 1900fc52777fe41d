import { scheduler } from 'node:timers/promises';

// About a hundred calls, one after another.
const MAX_TURNS_IN_A_ROW = 1000;

/** One real turn of the event loop. No test runner fakes this way to it. */
const loopTurn = (): Promise<void> => scheduler.yield();

/**
 * Runs what the engine defers, in promise jobs. So a call gets as far as it can before any timer fires, and fake timers
 * cannot hold it up. Now and then the event loop gets a turn, or an endless stream would starve the real timers.
 */
export class TurnQueue {
  private tasks: (() => void)[] = [];
  private waiting: (() => void)[] = [];
  private turnsInARow = 0;
  private pause: Promise<unknown> = Promise.resolve();

  constructor(private readonly afterTurn: () => void) {}

  defer(task: () => void): void {
    if (this.tasks.push(task) > 1) return;
    if (this.turnsInARow++ === 0) this.pause = loopTurn().then(() => (this.turnsInARow = 0));
    void (this.turnsInARow > MAX_TURNS_IN_A_ROW ? this.pause : Promise.resolve()).then(() => this.run());
  }

  /** Resolves when no task and no promise job is left, and `isDone` holds. Only a task may make it hold. */
  async settle(isDone: () => boolean): Promise<void> {
    for (;;) {
      await loopTurn();
      if (this.tasks.length > 0) continue;
      if (isDone()) return;
      await new Promise<void>((resolve) => this.waiting.push(resolve));
    }
  }

  private run(): void {
    const { tasks, waiting } = this;
    this.tasks = [];
    this.waiting = [];
    for (const task of [...tasks, ...waiting]) task();
    this.afterTurn();
  }
}
