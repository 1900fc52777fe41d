import { method, service, t } from '../../lib/index.js';
import { stateful } from '../../lib/state.js';

export class Closed extends Error {}

const keyed = (args, result, options) => method([t.string, ...args], result, { shardBy: 0, ...options });

export const Notebook = service(
  'test.Notebook',
  {
    write: keyed([t.string, t.string], t.i64),
    /** JSON has no form for an invalid date. */
    blur: keyed([], t.void),
    setOpen: keyed([t.bool], t.void),
    post: keyed([t.string, t.string, t.optional(t.u32)], t.void),
    receive: keyed([t.string], t.void, { internal: true }),
    inbox: keyed([], t.array(t.string), { readonly: true }),
  },
  { errors: [Closed] },
);

export default stateful(Notebook, {
  state: t.struct({ writes: t.i64, isOpen: t.bool, inbox: t.array(t.string), seen: t.optional(t.date) }),
  initial: () => ({ writes: 0n, isOpen: false, inbox: [] }),
  tables: { pages: t.string },
  handlers: {
    async write(_id, page, text, { state, tables }) {
      await tables.pages.put(page, text);
      return ++state.writes;
    },
    blur: (_id, { state }) => void (state.seen = new Date(NaN)),
    setOpen: (_id, isOpen, { state }) => void (state.isOpen = isOpen),
    post: (_id, to, text, delayMs, { send }) => send(Notebook, { delayMs }).receive(to, text),
    receive(id, text, { state }) {
      if (!state.isOpen) throw new Closed(`${id} is closed`);
      state.inbox.push(text);
    },
    inbox: (_id, { state }) => state.inbox,
  },
});
