import { implement } from 'shardrpc';
import { Locks } from './contract.js';

interface Lock {
  held: boolean;
  acquired: number;
  /** A set keeps its order, so they are served first come, first served. */
  readonly waiters: Set<() => void>;
}

// All calls for one lock reach one shard, in order. A waiter is a promise, and holds no thread.
const locks = new Map<bigint, Lock>();

export default implement(Locks, {
  acquire(_client, id, context) {
    const lock = locks.get(id) ?? { held: false, acquired: 0, waiters: new Set() };
    locks.set(id, lock);
    const take = (): number => {
      lock.held = true;
      lock.acquired++;
      return 0;
    };
    if (!lock.held) return take();
    const { signal } = context;
    return new Promise((resolve, reject) => {
      const grant = (): void => resolve(take());
      lock.waiters.add(grant);
      // A caller that has given up would never release the lock.
      signal.onabort = () => lock.waiters.delete(grant) && reject(signal.reason as Error);
    });
  },

  release(_client, id) {
    const lock = locks.get(id);
    if (lock === undefined) return 0;
    const [next] = lock.waiters;
    lock.held = false;
    if (lock.waiters.delete(next)) next();
    return 0;
  },

  stat: (_client, id) => locks.get(id)?.acquired ?? 0,
});
