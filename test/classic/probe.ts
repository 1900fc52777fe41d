import { withStatus } from '../../lib/classic.js';
import { method, service, t } from '../../lib/index.js';

export const PROC = { inc: 2, count: 3, hold: 4, block: 5, zeros: 6, fail: 7, wait: 8, open: 9 };

/** Handlers that a test can steer and watch, on any thread, through the cells of the lab. */
export const Probe = service('test.Probe', {
  inc: method([t.i32], t.i32, { proc: PROC.inc }),
  /** Adds one to a cell, and returns the sum. */
  count: method([t.i32], t.i32, { proc: PROC.count, shardBy: 0 }),
  /** As `count`, and then waits until the gate opens. */
  hold: method([t.i32], t.i32, { proc: PROC.hold, shardBy: 0 }),
  /** As `hold`, with its thread blocked. */
  block: method([t.i32], t.i32, { proc: PROC.block, shardBy: 0 }),
  zeros: method([t.i32], t.bytes, { proc: PROC.zeros }),
  /** 0 throws, 1 returns what is no result, and 2 ends its thread. */
  fail: method([t.i32], t.i32, { proc: PROC.fail }),
  /** Adds one to a cell when its signal aborts. */
  wait: method([t.i32], t.i32, { proc: PROC.wait, context: true }),
  /** Opens the gate. */
  open: method([], t.void, { proc: PROC.open }),
  holdAgain: method([t.i32], t.i32, { proc: 10, shardBy: 0, idempotent: true }),
  size: method([t.bytes], t.i32, { proc: 11 }),
  status: method([t.u32], withStatus(t.string), { proc: 12 }),
  nativeOnly: method([], t.f64),
});
