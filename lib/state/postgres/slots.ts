/** Sets of slots, as the database tests them. */
import type { SlotSet } from '../store.js';

export function slotSetOf(slots: readonly number[]): SlotSet {
  const set = new Uint8Array((slots.reduce((most, slot) => Math.max(most, slot), 0) >> 3) + 1);
  for (const slot of slots) set[slot >> 3] |= 1 << (slot & 7);
  return set;
}

/** The condition that a hash is that of a key in the set. A routine's `slot_mask` is the number of slots less one. */
export const isInSlots = (hash: string, set: string): string =>
  `CASE WHEN ${hash} & slot_mask < 8 * length(${set}) THEN get_bit(${set}, (${hash} & slot_mask)::integer) = 1 ELSE false END`;
