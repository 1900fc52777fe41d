import { setImmediate as nextTurn } from 'node:timers/promises';
import { z } from 'zod';
import { method, service, t } from '../../lib/index.js';
import { stateful } from '../../lib/state.js';

const Owner = t.schema(z.string().toLowerCase());
const used = new Set();
let release;
const released = new Promise((resolve) => (release = resolve));
let heldRuns = 0;
const Entry = z.object({
  // Like a look in a database, it passes only once. An earlier entry takes longer.
  id: z.int().refine(async (id) => {
    for (let turn = id; turn < 10; turn++) await nextTurn();
    return !used.has(id) && Boolean(used.add(id));
  }),
  text: z
    .string()
    .max(5)
    .transform((text) => [text, '!']),
});

export const Ledger = service('test.Ledger', {
  add: method([Owner, t.schema(Entry)], t.schema(z.number().max(5)), { shardBy: 0 }),
  forward: method([Owner, t.string, t.f64, t.string], t.void, { shardBy: 0 }),
  hold: method([Owner, t.schema(z.string().refine(() => released))], t.void, { shardBy: 0 }),
  /** Ends the check of `hold`, and says how often its handler has run. */
  release: method([Owner], t.u32, { shardBy: 0 }),
  list: method([Owner], t.array(t.string), { shardBy: 0, readonly: true }),
});

export default stateful(Ledger, {
  state: t.array(t.string),
  initial: () => [],
  handlers: {
    add: (_owner, { text }, { state }) => state.push(text.join('')),
    forward: (_owner, to, id, text, { send }) => send(Ledger).add(to, { id, text }),
    hold: () => heldRuns++,
    release: async () => (release(true), await nextTurn(), heldRuns),
    list: (_owner, { state }) => state,
  },
});
