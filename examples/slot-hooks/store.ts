import { type Handlers, implement, type ShardSetup } from 'shardrpc';
import type { Slot, SlotHooks } from 'shardrpc/cluster';
import { Store } from '../kv/contract.js';
import store, { values } from '../kv/store.js';
import { FencedFiles } from './fenced-files.js';

const entriesOf = (slot: Slot): [string, string][] => [...values].filter(([key]) => slot.includes(key));

/** The key-value example's own handlers, and three hooks. What was written since a slot's last move is only in memory. */
function createStore({ data: folder }: ShardSetup<string>): Handlers<typeof Store> & SlotHooks {
  const files = new FencedFiles(folder);
  return {
    ...store.handlers,
    async loadSlot({ slot, fence }) {
      const saved = JSON.parse((await files.take(slot, fence)) || '[]') as [string, string][];
      for (const [key, value] of saved) values.set(key, value);
    },
    saveSlot: (slot) => files.save(slot.slot, slot.fence, JSON.stringify(entriesOf(slot))),
    dropSlot: (slot) => entriesOf(slot).forEach(([key]) => values.delete(key)),
  };
}

export default implement(Store, createStore);
