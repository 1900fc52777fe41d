import { once } from 'node:events';
import { t } from '../../../lib/index.js';
import { stateful } from '../../../lib/state.js';
import { Note, Notebook, Refused } from './contract.js';

/** The state of the first revision has no `inbox`. With `holdsMessages`, a message stays pending. */
export default ({ data: { revision, holdsMessages } }) =>
  stateful(Notebook, {
    state: t.struct({ count: t.u32, ...(revision > 1 && { inbox: t.optional(t.array(t.string)) }) }),
    initial: () => ({ count: 0 }),
    tables: { notes: Note },
    handlers: {
      count: (_key, { state }) => ++state.count,
      async write(_key, row, note, { state, tables }) {
        await tables.notes.put(row, note);
        return ++state.count;
      },
      post: (_key, to, text, delayMs, { send }) =>
        send(Notebook, delayMs === undefined ? {} : { delayMs, id: text }).receive(to, text),
      withdraw: (_key, id, { cancelTimer }) => cancelTimer(id),
      async receive(_key, text, { state, principal, signal }) {
        if (text === 'unwanted') throw new Refused('not wanted');
        if (holdsMessages) await once(signal, 'abort');
        (state.inbox ??= []).push(`${text} from ${principal.user}`);
      },
      refuse(_key, { state }) {
        throw new Refused(`at ${state.count}`);
      },
      state: (_key, { state }) => state,
      notes: (_key, { tables }) => tables.notes.list(),
    },
  });
