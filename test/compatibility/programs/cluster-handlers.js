import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Ledger } from './cluster-contract.js';

/** Keeps lists in memory, and hands a slot's lists to its next owner through a file in `folder`. */
export default function ledgerHandlers({ data: { member, folder } }) {
  const lists = new Map();
  const fileOf = ({ slot }) => join(folder, `slot-${slot}.json`);
  const entriesOf = (slot) => [...lists].filter(([key]) => slot.includes(key));
  const locate = (_key, { slot, fence }) => ({ member, slot, fence });
  return {
    ...Object.fromEntries(Object.keys(Ledger.methods).map((name) => [name, locate])),
    append(key, value, context) {
      if (!lists.has(key)) lists.set(key, []);
      lists.get(key).push(value);
      return locate(key, context);
    },
    appended: (key) => lists.get(key) ?? [],
    loadSlot(slot) {
      if (!existsSync(fileOf(slot))) return;
      for (const [key, list] of JSON.parse(readFileSync(fileOf(slot), 'utf8'))) lists.set(key, list);
    },
    saveSlot: (slot) => writeFileSync(fileOf(slot), JSON.stringify(entriesOf(slot))),
    dropSlot: (slot) => entriesOf(slot).forEach(([key]) => lists.delete(key)),
  };
}
