import { method, service, t } from 'shardrpc';

export const Store = service('kv.Store', {
  get: method([t.string], t.optional(t.string), { shardBy: 0, readonly: true, names: ['key'] }),
  put: method([t.string, t.string], t.void, { shardBy: 0, idempotent: true, names: ['key', 'value'] }),
  /** Returns the new length. Running it twice would show in the value. */
  append: method([t.string, t.string], t.u32, { shardBy: 0, names: ['key', 'text'] }),
});

export const Monitor = service('kv.Monitor', {
  report: method(
    [],
    t.struct({ callsPerShard: t.array(t.f64), reconnections: t.f64, replayedReplies: t.f64, ignored: t.f64 }),
    { readonly: true },
  ),
});
