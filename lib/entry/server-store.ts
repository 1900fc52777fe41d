import { messageOf } from '../contract/errors.js';
import type { PollManager } from '../server/poll-manager.js';
import { StateEngine } from '../state/server/state-engine.js';
import { OPEN, type OpenableStore } from '../state/store.js';

// Taken once, so that the fake timers of a user's tests do not move what is stored.
const wallClock = Date.now;

/** Opens a server's store, and takes it over. The shards start after this. */
export async function openEngine(
  manager: PollManager,
  store: OpenableStore,
  shards: number,
): Promise<StateEngine> {
  let engine: StateEngine | undefined;
  try {
    engine = new StateEngine(manager, await store[OPEN](), shards, wallClock);
    await engine.claim();
    return engine;
  } catch (cause) {
    await engine?.close();
    throw new Error(`Cannot use the store ${store.description}: ${messageOf(cause)}`, { cause });
  }
}
