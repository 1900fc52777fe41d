/**
 * An object stays on the thread that gave it out, so a reference names that thread. A shard's number is in the low
 * bits and its restarts in the rest: no reference to what died with a thread can reach its replacement.
 */

/** In place of a call's thread: it has no references, and may run anywhere. */
export const NO_THREAD = 0;

/** The poll manager's thread, and a client's only one. */
export const MAIN_THREAD = 1;

export const threadOfShard = (shard: number, restarts: number): number =>
  (shard + 2) | ((restarts & 0xfffff) << 11);

/** Negative for the main thread. */
export const shardOfThread = (thread: number): number => (thread & 0x7ff) - 2;
