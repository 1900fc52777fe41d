/** One thread's event loop. While a handler holds it, its timers and its input wait. */
export class EventLoop {
  isHeld = false;
  #freeAt = 0;
  #tasks = [];

  constructor(world) {
    this.world = world;
  }

  /** Ahead of the world's time while a handler holds it. */
  now = () => Math.max(this.world.now, this.#freeAt);

  /** The code that is running takes this long. `done` comes before anything that has waited. */
  hold(forMs, done = undefined) {
    this.#freeAt = this.now() + forMs;
    this.isHeld = true;
    const freeAt = this.#freeAt;
    this.world.after(freeAt - this.world.now, () => {
      if (this.#freeAt !== freeAt) return;
      this.isHeld = false;
      done?.();
      this.world.after(0, () => this.#next());
    });
  }

  /** Runs `task` now, or in its turn once the loop is free. */
  run(task) {
    if (this.isHeld || this.#tasks.length > 0) this.#tasks.push(task);
    else task();
  }

  /** As `World.clock`. */
  clock(isAlive) {
    const { after, defer, random } = this.world.clock(isAlive);
    return {
      now: this.now,
      random,
      defer: (task) => defer(() => this.run(() => isAlive() && task())),
      after: (delayMs, task) => {
        let isSet = true;
        const aheadMs = this.now() - this.world.now;
        const timer = after(delayMs + aheadMs, () => this.run(() => isSet && isAlive() && task()));
        return { ...timer, cancel: () => ((isSet = false), timer.cancel()) };
      },
    };
  }

  /** Each task is an event of its own, so that promise jobs run between them. */
  #next() {
    if (this.isHeld) return;
    this.#tasks.shift()?.();
    if (this.#tasks.length > 0) this.world.after(0, () => this.#next());
  }
}
