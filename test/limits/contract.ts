import { method, service, t } from '../../lib/index.js';

const Tree = t.struct({ child: t.optional(t.lazy(() => Tree)) });
const Thing = service('test.Thing', { poke: method([], t.void) });

export const Depot = service('test.Depot', {
  echo: method([t.i32], t.i32),
  /** Waits, as for a lock, until its client session ends. */
  hold: method([], t.void, { context: true }),
  make: method([t.i32], t.bytes),
  text: method([t.string], t.i32),
  strings: method([t.array(t.string)], t.i32),
  tables: method([t.array(t.struct({ id: t.optional(t.i32) }))], t.i32),
  buffers: method([t.array(t.bytes)], t.i32),
  tree: method([Tree], t.void),
  things: method([t.i32], t.array(t.ref(Thing))),
  feeds: method([t.i32], t.array(t.stream(t.i32))),
  stats: method([], t.string),
});
