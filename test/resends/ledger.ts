import { method, service, t } from '../../lib/index.js';

const keyed = (args, result, options) => method([t.string, ...args], result, { shardBy: 0, ...options });

export const Ledger = service('test.Ledger', {
  add: keyed([t.i32], t.i32, { proc: 700 }),
  /** Adds 1. Its first run waits until it is aborted. */
  addAfterAbort: keyed([], t.i32),
  /** Adds 1. Its first run kills its shard. */
  addAfterDeath: keyed([], t.i32, { proc: 701 }),
  set: keyed([t.i32], t.i32, { idempotent: true }),
  total: keyed([], t.i32, { readonly: true, proc: 702 }),
});

/** Indexes of the shared counters of a server's runs of handlers. */
export const Runs = { ADD: 0, AFTER_ABORT: 1, AFTER_DEATH: 2 };
