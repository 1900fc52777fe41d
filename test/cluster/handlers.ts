import { existsSync, openSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { FencedFiles, StaleFence } from './fenced-files.js';

/** All processes append to one journal, with times from the machine's monotonic clock. */
export default function ledger({ data: folder }) {
  const journal = openSync(join(folder, 'journal'), 'a');
  const files = new FencedFiles(join(folder, 'slots'));
  const lists = new Map();
  const entriesOf = (slot) => [...lists].filter(([key]) => slot.includes(key));

  function note(event, { slot, fence }, rest = {}) {
    const at = Number(process.hrtime.bigint());
    writeSync(journal, `${JSON.stringify({ event, slot, fence, at, pid: process.pid, ...rest })}\n`);
  }

  async function save(place, entries) {
    note('saving', place);
    try {
      await files.save(place.slot, place.fence, JSON.stringify(entries));
      note('saved', place);
    } catch (error) {
      if (error instanceof StaleFence) note('stale', place);
      throw error;
    }
  }

  return {
    append(key, n, context) {
      note('start', context, { key, n });
      if (lists.get(key)?.push(n) === undefined) lists.set(key, [n]);
    },
    read: (key) => lists.get(key) ?? [],
    place: (_key, { slot, fence }) => ({ slot, fence, pid: process.pid }),
    doze(_key, context) {
      note('dozing', context);
      while (!existsSync(join(folder, 'wake')))
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
      return save(context, []);
    },
    exit: () => process.exit(3),
    pid: () => process.pid,
    async loadSlot(slot) {
      for (const [key, list] of JSON.parse((await files.take(slot.slot, slot.fence)) || '[]'))
        lists.set(key, list);
      note('loaded', slot);
    },
    saveSlot: (slot) => save(slot, entriesOf(slot)),
    dropSlot(slot) {
      for (const [key] of entriesOf(slot)) lists.delete(key);
      note('dropped', slot);
    },
  };
}
