/** The steps of `server.close()`, and the time that each gets. */
import { counted } from '../contract/errors.js';
import type { Gateway } from '../http/gateway.js';
import type { PollManager } from '../server/poll-manager.js';
import { atMost, sleep } from '../session/clock.js';
import type { Listener } from '../transport/listener.js';
import { nodeClock } from '../transport/node-clock.js';
import type { ClusterRole } from './cluster-role.js';
import type { MountedServices } from './mounted-services.js';

// What a shutdown that is out of time still allows: for goodbyes to be written, and for handlers to be disposed of.
const GOODBYE_MS = 100;
const DISPOSAL_MS = 250;
const RESPONSES_CHECK_MS = 2;
const MAX_NAMED_METHODS = 10;

interface ServerParts {
  readonly manager: PollManager;
  readonly mounted: MountedServices;
  readonly cluster: ClusterRole | undefined;
  readonly gateway: () => Gateway | undefined;
  readonly listeners: readonly Listener[];
  readonly adminListeners: readonly Listener[];
}

export async function shutDown(timeoutMs: number, parts: ServerParts): Promise<void> {
  const { manager, mounted, listeners } = parts;
  const { slots, membership, calls } = parts.cluster ?? {};
  const deadline = nodeClock.now() + timeoutMs;
  const left = (atLeastMs = 0): number => Math.max(deadline - nodeClock.now(), atLeastMs);
  const gaveUp = (what: string): void =>
    manager.log.write('error', `close() ran out of its ${timeoutMs} ms, and gave up on ${what}`, {
      timeoutMs,
    });
  // It goes on listening meanwhile, because it serves each slot until it hands that over.
  if (membership !== undefined && !(await settlesWithin(left(), membership.leave())))
    gaveUp('handing its slots over');
  slots?.stop();
  if (membership !== undefined) await settlesWithin(left(GOODBYE_MS), membership.stop());
  for (const listener of listeners) listener.close();
  const draining = atMost(nodeClock, left(), (done) => manager.drain(done));
  mounted.drain();
  manager.pipeline.local.drain();
  const unfinished = (await draining) ? '' : unfinishedWork(manager);
  if (unfinished !== '') gaveUp(unfinished);
  // Only now, because the handlers that were finishing may have needed keys on other servers.
  if (calls !== undefined) await settlesWithin(left(GOODBYE_MS), calls.close());
  if (!(await atMost(nodeClock, left(GOODBYE_MS), (done) => manager.disconnect(done))))
    gaveUp(`${counted(manager.connectionCount, 'connection')} that did not close`);
  const gateway = parts.gateway();
  for (const until = nodeClock.now() + left(GOODBYE_MS); gateway?.openRequests && nodeClock.now() < until;)
    await sleep(nodeClock, RESPONSES_CHECK_MS);
  if (gateway?.openRequests) gaveUp(`${counted(gateway.openRequests, 'HTTP request')} that did not end`);
  gateway?.stop();
  // The last responses are written as the turn ends.
  if (gateway !== undefined) await new Promise<void>((resolve) => nodeClock.defer(resolve));
  manager.stop();
  for (const listener of listeners) listener.dispose();
  await mounted.stop(left(DISPOSAL_MS));
  // Last, so that a liveness probe does not have the process killed while it drains.
  parts.adminListeners.forEach(stopListening);
}

export function stopListening(listener: Listener): void {
  listener.close();
  listener.dispose();
}

function settlesWithin(timeoutMs: number, task: Promise<void>): Promise<boolean> {
  return atMost(nodeClock, timeoutMs, (done) => void task.then(done, done));
}

/** Such as `2 calls of demo.Locks.acquire, 1 open stream`. */
function unfinishedWork({ pipeline, openStreams }: PollManager): string {
  const counts = new Map<string, number>();
  for (const { endpoint } of pipeline.liveCalls) {
    // A pull is told of as its stream.
    if (!endpoint.outlastsDrain) counts.set(endpoint.label, (counts.get(endpoint.label) ?? 0) + 1);
  }
  const parts = [...counts]
    .sort(([, one], [, other]) => other - one)
    .map(([label, count]) => `${counted(count, 'call')} of ${label}`);
  if (parts.length > MAX_NAMED_METHODS) parts.splice(MAX_NAMED_METHODS, Infinity, 'calls of other methods');
  if (openStreams > 0)
    parts.push(`${counted(openStreams, 'open stream')} (end a stream on context.draining)`);
  return parts.join(', ');
}
