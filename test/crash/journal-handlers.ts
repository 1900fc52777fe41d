import { stateful } from '../../lib/state.js';
import { Counts, Entry, Journal, Receipt, Rejected } from './journal.js';

const rowKey = (position) => String(position).padStart(10, '0');
const pageOf = async (table, after) =>
  (await table.list({ after: rowKey(after), limit: 1000 })).map(([, value]) => value);

export default stateful(Journal, {
  state: Counts,
  initial: () => ({ entries: 0, receipts: 0 }),
  tables: { entries: Entry, receipts: Receipt },
  handlers: {
    async append(key, entry, { to, delayMs, isRejected }, { state, tables, send }) {
      const position = ++state.entries;
      await tables.entries.put(rowKey(position), entry);
      send(Journal, { delayMs }).receive(to, { from: key, position });
      if (isRejected) throw new Rejected(`entry ${entry.serial}`);
      return position;
    },
    sign: (_key, text) => text,
    receive: (_key, receipt, { state, tables }) => tables.receipts.put(rowKey(++state.receipts), receipt),
    counts: (_key, { state }) => state,
    entries: (_key, after, { tables }) => pageOf(tables.entries, after),
    receipts: (_key, after, { tables }) => pageOf(tables.receipts, after),
  },
});
