/** The steps of `server.close()`, and the time that each gets. */
import type { ServerSlots } from '../cluster/slots/server-slots.js';
import type { PollManager } from '../server/poll-manager.js';
import type { Listener } from '../transport/listener.js';
import { nodeClock } from '../transport/node-clock.js';
import type { MountedServices } from './mounted-services.js';

// What a shutdown that is out of time still allows for goodbyes to be written, and for threads to flush their logs.
const GOODBYE_MS = 100;
const THREAD_GRACE_MS = 1000;

/** A server's part in a cluster, as the server sees it. */
export interface Membership {
  /** Hands its slots over. */
  leave(): Promise<void>;
  /** Gives up on that, and on etcd. */
  stop(): Promise<void>;
}

export interface ClusterRole {
  readonly slots: ServerSlots;
  /** The server leaves through this before it closes. */
  membership?: Membership;
}

interface ServerParts {
  readonly manager: PollManager;
  readonly mounted: MountedServices;
  readonly cluster: ClusterRole | undefined;
  readonly listeners: readonly Listener[];
  readonly adminListeners: readonly Listener[];
}

export async function shutDown(timeoutMs: number, parts: ServerParts): Promise<void> {
  const { manager, mounted, listeners } = parts;
  const { slots, membership } = parts.cluster ?? {};
  const deadline = nodeClock.now() + timeoutMs;
  const left = (): number => deadline - nodeClock.now();
  // It goes on listening meanwhile, because it serves each slot until it hands that over.
  if (membership !== undefined) await atMost(left(), (done) => void membership.leave().then(done, done));
  slots?.stop();
  await membership?.stop();
  for (const listener of listeners) listener.close();
  await atMost(left(), (done) => manager.drain(done));
  await atMost(Math.max(left(), GOODBYE_MS), (done) => manager.disconnect(done));
  manager.stop();
  for (const listener of listeners) listener.dispose();
  await mounted.stop(Math.min(Math.max(left(), GOODBYE_MS), THREAD_GRACE_MS));
  // Last, so that a liveness probe does not have the process killed while it drains.
  parts.adminListeners.forEach(stopListening);
}

export function stopListening(listener: Listener): void {
  listener.close();
  listener.dispose();
}

/** Waits for `task` to call back, but no longer than `timeoutMs`. It keeps the process alive meanwhile. */
function atMost(timeoutMs: number, task: (done: () => void) => void): Promise<void> {
  return new Promise((resolve) => {
    const timer = nodeClock.after(Math.max(0, timeoutMs), resolve);
    timer.hold(true);
    task(() => {
      timer.cancel();
      resolve();
    });
  });
}
