import { refusal } from '../contract/errors.js';

export const SLOT_MOVED = refusal('NOT_OWNER', 'this server no longer has the slot of its key in the store');

/** The tenures under which a batch has read its keys, by slot. */
export type SlotTenures = ReadonlyMap<number, number>;

/**
 * A tenure lasts from a server's claim of a slot in the store until another server may have written there. What was
 * read under one says nothing in the next. Their numbers rise. The poll manager writes them, and every thread reads.
 */
export class Tenures {
  private readonly mask: number;
  /** The latest tenure. Then for each slot its tenure, and the id of the first client session that began in that. */
  private readonly words: Int32Array;

  constructor(readonly memory: SharedArrayBuffer) {
    this.words = new Int32Array(memory);
    this.mask = (this.words.length - 1) / 2 - 1;
  }

  /** @param slots 1 outside a cluster. */
  static create(slots: number): Tenures {
    return new Tenures(new SharedArrayBuffer(4 + 8 * slots));
  }

  get slots(): number {
    return this.mask + 1;
  }

  /** What is read from now on is good for each tenure up to this one. */
  get latest(): number {
    return Atomics.load(this.words, 0);
  }

  slotOf(hash: number): number {
    return hash & this.mask;
  }

  /** The tenure of the slot of a key, or 0 while the server has no claim of it. */
  of(hash: number): number {
    return Atomics.load(this.words, 1 + 2 * (hash & this.mask));
  }

  /** Whether a client session is older than that tenure. */
  isPrecededBy(hash: number, sessionId: number): boolean {
    return ((sessionId - Atomics.load(this.words, 2 + 2 * (hash & this.mask))) | 0) < 0;
  }

  begin(slots: readonly number[], nextSessionId: number): void {
    const tenure = Atomics.add(this.words, 0, 1) + 1;
    for (const slot of slots) {
      Atomics.store(this.words, 2 + 2 * slot, nextSessionId);
      Atomics.store(this.words, 1 + 2 * slot, tenure);
    }
  }

  end(slot: number): void {
    Atomics.store(this.words, 1 + 2 * slot, 0);
  }
}
