import { method, service, t } from '../../lib/index.js';

export const Ledger = service('test.ClusterLedger', {
  append: method([t.string, t.u32], t.void, { shardBy: 0, context: true }),
  read: method([t.string], t.array(t.u32), { shardBy: 0, readonly: true }),
  place: method([t.string], t.struct({ slot: t.u32, fence: t.f64, pid: t.u32 }), {
    shardBy: 0,
    context: true,
  }),
  /** Holds its thread until the file `wake` exists, and then saves its slot. */
  doze: method([t.string], t.void, { shardBy: 0, context: true }),
  exit: method([t.string], t.void, { shardBy: 0 }),
  pid: method([], t.u32),
});
