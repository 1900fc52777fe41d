import { messageOf } from '../contract/errors.js';
import type { PollManager } from '../server/poll-manager.js';
import { StateEngine } from '../state/server/state-engine.js';
import type { ClusterRole } from './cluster-role.js';
import { OPEN, type OpenableStore } from '../state/store.js';

// Taken once, so that the fake timers of a user's tests do not move what is stored.
const wallClock = Date.now;

/** Opens a server's store, and takes it over for the server or its cluster. The shards start after this. */
export async function openEngine(
  manager: PollManager,
  store: OpenableStore,
  shards: number,
  role: ClusterRole | undefined,
): Promise<StateEngine> {
  let engine: StateEngine | undefined;
  try {
    const cluster = role && {
      name: role.name,
      slots: role.slots.terms.slots,
      leaseHolds: () => role.slots.leaseHolds,
      wakeOwners: (slots: Iterable<number>) => role.calls?.wakeOwners(slots),
    };
    const connection = await store[OPEN](cluster && { name: cluster.name, slots: cluster.slots });
    engine = new StateEngine(manager, connection, shards, wallClock, cluster);
    if (role !== undefined) role.slots.listener = engine;
    await engine.claim();
    return engine;
  } catch (cause) {
    await engine?.close();
    throw new Error(`Cannot use the store ${store.description}: ${messageOf(cause)}`, { cause });
  }
}
