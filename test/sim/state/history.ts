import { History } from '../checker.js';
import { ERASER_ROW, markIn } from './service.js';

/** What callers, handlers and the disk saw in a run with a store. */
export class StateHistory extends History {
  /** See `Workload`. */
  plans = [];
  /** Each run of a handler, in the order of their starts. Their ids count from 1. */
  runs = [];
  /** Each time that a run's changes were found in what had just been synced. */
  sightings = [];
  /** When the store refused something, or failed to sync. */
  storeFaults = [];
  /** The most messages and timers of one key that the store has had, and the limit on those. */
  mostPending = 0;
  maxPendingMessages;
  situations = new Set();
  /** What the store had at the end: by key the `writer` of its state and its `rows`, and the dead letters. */
  stored = new Map();
  deadLetters = [];

  /** A batch has only the last state of each key. The runs before that one follow from what each saw. */
  synced({ states, operations }, time) {
    const erasures = operations.filter(({ row }) => row === ERASER_ROW).map(({ stored }) => stored.value);
    for (const value of [...erasures, ...states.map((change) => change[3])])
      if (value !== undefined) this.sightings.push({ run: this.runs[markIn(value) - 1], time });
  }
}
