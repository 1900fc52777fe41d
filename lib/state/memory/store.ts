import type { Store } from '../../server/options.js';
import { randomPrefix } from '../../session/call-id.js';
import { answer, applyCommit, claimSlot } from '../backend.js';
import { closedError, OPEN, type OpenableStore, type StoreConnection, StoreError } from '../store.js';
import { MemoryData } from './data.js';

class MemoryStore implements OpenableStore {
  readonly description = 'memory()';
  readonly #id = randomPrefix();
  readonly #data = new MemoryData();
  #isOpen = false;

  [OPEN](): Promise<StoreConnection> {
    if (this.#isOpen) return Promise.reject(new StoreError('refused', 'another server is using it'));
    const { queries, writes } = this.#data;
    let closing: Promise<void> | undefined;
    const later = <Value>(task: () => Value): Promise<Value> =>
      closing === undefined ? Promise.resolve().then(task) : Promise.reject(closedError());
    this.#isOpen = true;
    return Promise.resolve({
      id: this.#id,
      claim: (slot, owner, isRecovery) => later(() => claimSlot(writes, slot, owner, isRecovery)),
      commit: (commit) => later(() => applyCommit(writes, commit)),
      read: (asked) => later(() => answer(queries, asked)),
      close: () => (closing ??= later(() => void (this.#isOpen = false))),
    });
  }
}

/** A store without a disk, for tests. It outlasts shards, and servers that use it one after another, but not its process. */
export function memory(): Store {
  return new MemoryStore();
}
