import { Lossy } from '../../lib/transport/lossy.js';

/** Virtual time and chance. Everything that happens in a simulation is an event here, in an order that the seed fixes. */
export class World {
  now = 0;
  /** The date at which `now` was 0. Raising it sets the date forward. */
  epoch = Date.UTC(2030, 0);
  #heap = [];
  #count = 0;
  #source;

  constructor(seed) {
    this.#source = new Lossy(0, Math.imul(seed, 0x632be5ab));
  }

  wallClock = () => Math.floor(this.epoch + this.now);
  random = () => this.#source.random();
  between = (low, high) => low + this.random() * (high - low);
  below = (count) => Math.floor(this.random() * count);
  chance = (share) => this.random() < share;
  pick = (items) => items[this.below(items.length)];
  randomBytes = (size) => Uint8Array.from({ length: size }, () => this.below(256));

  after(delayMs, task) {
    const event = { time: this.now + delayMs, order: this.#count++, task };
    const heap = this.#heap;
    if (delayMs !== Infinity) {
      let at = heap.length;
      for (; at > 0 && isBefore(event, heap[(at - 1) >> 1]); at = (at - 1) >> 1)
        heap[at] = heap[(at - 1) >> 1];
      heap[at] = event;
    }
    return { cancel: () => (event.task = undefined), hold() {} };
  }

  /** The clock of one process or thread. Its timers stop when `isAlive` turns false. */
  clock(isAlive = () => true) {
    // A real timer takes a millisecond at least, so that time always moves on.
    const after = (delayMs, task) => this.after(Math.max(1, Math.ceil(delayMs)), () => isAlive() && task());
    const defer = (task) => void this.after(0.001, () => isAlive() && task());
    return { now: () => this.now, random: this.random, after, defer };
  }

  /** Runs events until `isDone`, or for `limitMs`. Promise jobs run between them. */
  async run(limitMs, isDone = () => false) {
    const end = this.now + limitMs;
    while (!isDone() && this.#heap[0]?.time <= end) {
      const { time, task } = this.#pop();
      if (task === undefined) continue;
      this.now = time;
      task();
      await null;
      await new Promise(process.nextTick);
    }
    if (!isDone()) this.now = end;
  }

  #pop() {
    const heap = this.#heap;
    const [first, last] = [heap[0], heap.pop()];
    let at = 0;
    for (let child; (child = 2 * at + 1) < heap.length; at = child) {
      if (child + 1 < heap.length && isBefore(heap[child + 1], heap[child])) child++;
      if (!isBefore(heap[child], last)) break;
      heap[at] = heap[child];
    }
    if (heap.length > 0) heap[at] = last;
    return first;
  }
}

function isBefore(a, b) {
  return a.time < b.time || (a.time === b.time && a.order < b.order);
}
