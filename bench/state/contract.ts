import { method, service, t } from 'shardrpc';

export const Counter = service('bench.Counter', {
  /** Returns the new count. */
  add: method([t.string], t.u32, { shardBy: 0 }),
  /** Adds, and sets a timer that adds again in a year. */
  addWithTimer: method([t.string], t.u32, { shardBy: 0 }),
  /** Adds, and sends a message that adds to the second key. */
  addWithMessage: method([t.string, t.string], t.u32, { shardBy: 0 }),
  read: method([t.string], t.u32, { shardBy: 0, readonly: true }),
  /** Of the key's shard after a collection, with its buffers. */
  heapBytes: method([t.string], t.f64, { shardBy: 0, readonly: true }),
});

export const MIB = 2 ** 20;

export const keyOf = (n: number): string => `key-${n}`;
