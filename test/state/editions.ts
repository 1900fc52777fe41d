/** One stateful service as its code changes over time. It is also the handler module, whose data names an edition. */
import { inspect } from 'node:util';
import { method, service, t } from '../../lib/index.js';
import { stateful } from '../../lib/state.js';

const Json = t.custom(t.string, { encode: JSON.stringify, decode: JSON.parse });
const keyed = (args, result, options) => method([t.string, ...args], result, { shardBy: 0, ...options });

const FIRST = { state: { cents: t.u32 }, row: { cents: t.u32 }, pay: [t.u32], initial: { cents: 0 } };
const withNote = { cents: t.u32, note: t.optional(t.string) };
const IN_TEXT = {
  state: { cents: t.string },
  row: { cents: t.string },
  pay: [t.string],
  initial: { cents: '' },
};
const toText = ({ cents }, from) => ({ cents: `${cents} of version ${from}` });
const MIGRATE = {
  state: toText,
  tables: { rows: toText },
  messages: { pay: ([key, cents], from) => [key, toText({ cents }, from).cents] },
};

const EDITIONS = {
  first: FIRST,
  appended: { ...FIRST, state: withNote, row: withNote, pay: [t.u32, t.optional(t.string)] },
  required: { ...FIRST, state: { cents: t.u32, owner: t.string }, initial: { cents: 0, owner: '' } },
  changed: { ...IN_TEXT, migrate: MIGRATE },
  noRowMigration: { ...IN_TEXT, version: 2, migrate: { ...MIGRATE, tables: undefined } },
  noMessageMigration: { ...IN_TEXT, version: 2, migrate: { ...MIGRATE, messages: undefined } },
  second: { ...IN_TEXT, version: 2, migrate: MIGRATE },
  badMigration: { ...IN_TEXT, version: 2, migrate: { ...MIGRATE, state: (old) => old } },
  badInitial: { ...FIRST, initial: { cents: 'none' } },
};

export function contractOf(edition) {
  return service('test.Purse', {
    set: keyed([Json], t.void),
    get: keyed([], t.string, { readonly: true }),
    /** These two write back what they have read. */
    touch: keyed([], t.void),
    touchRow: keyed([], t.void),
    replaceRow: keyed([], t.void),
    pay: keyed(EDITIONS[edition].pay, t.void),
    payLater: keyed([t.u32], t.void),
    paid: keyed([], t.array(t.string), { readonly: true }),
  });
}

export default ({ data: { edition, holdsMessages } }) => {
  const { state, row, initial, version, migrate } = EDITIONS[edition];
  const Purse = contractOf(edition);
  return stateful(Purse, {
    state: t.struct(state),
    initial: () => initial,
    tables: { rows: t.struct(row), payments: t.bool },
    version,
    migrate,
    handlers: {
      set: (_key, value, context) => context.tables.rows.put('row', (context.state = value)),
      get: async (_key, { state, tables }) => JSON.stringify([state, await tables.rows.get('row')]),
      touch() {},
      replaceRow(_key, { tables, erase }) {
        void tables.rows.put('row', initial);
        // So that only the row can be what refuses.
        erase();
      },
      touchRow: async (_key, { tables: { rows } }) => rows.put('row', await rows.get('row')),
      pay(_key, ...rest) {
        const { tables, signal } = rest.pop();
        if (holdsMessages) return new Promise((resolve) => signal.addEventListener('abort', resolve));
        return tables.payments.put(inspect(rest), true);
      },
      payLater: (key, cents, { send }) =>
        send(Purse).pay(`payee of ${key}`, version === 2 ? String(cents) : cents),
      paid: async (_key, { tables }) => (await tables.payments.list()).map(([text]) => text),
    },
  });
};
