import { setImmediate as nextTurn } from 'node:timers/promises';
import { z } from 'zod';
import { method, service, t } from '../../lib/index.js';
import { stateful } from '../../lib/state.js';

const Owner = t.schema(z.string().toLowerCase());
const used = new Set();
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
  list: method([Owner], t.array(t.string), { shardBy: 0, readonly: true }),
});

export default stateful(Ledger, {
  state: t.array(t.string),
  initial: () => [],
  handlers: {
    add: (_owner, { text }, { state }) => state.push(text.join('')),
    forward: (_owner, to, id, text, { send }) => send(Ledger).add(to, { id, text }),
    list: (_owner, { state }) => state,
  },
});
