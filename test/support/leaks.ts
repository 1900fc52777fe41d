/** Finds what a test file leaves behind. It asks Node and the public `stats()`, never the library's insides. */
import assert from 'node:assert/strict';
import { subscribe } from 'node:diagnostics_channel';
import { after, beforeEach } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';

/** How long something that is closing may take to go. Only a file that fails waits so long. */
const GRACE_MS = Number(process.env.LEAK_GRACE_MS ?? 30_000);

/** Waits for `list()` to be empty, and returns what is left in it if that takes too long. */
async function leftOver(list) {
  for (const began = Date.now(); list().length > 0 && Date.now() - began < GRACE_MS;) await sleep(10);
  return list();
}

/** References belong to a client session, so a closed client holds none, and nor does a server without sessions. */
export async function assertNoReferences(side) {
  const left = await leftOver(() => {
    const { sessions = 0, references } = side.stats();
    return sessions > 0 ? [] : Object.entries(references).filter(([, count]) => count !== 0);
  });
  assert(
    left.length === 0,
    `Leaked references: ${left.map(([kind, count]) => `${count} ${kind}`).join(', ')}`,
  );
}

let socketsIgnored = false;

/** For a file whose tests make a dependency leak sockets that nobody else can close. */
export function ignoreOpenSockets() {
  socketsIgnored = true;
}

/** Includes those that do not keep the process alive, as an idle client's socket does not. */
function openSockets() {
  process.report.excludeNetwork = true;
  return process.report.getReport().libuv.flatMap(({ type, localEndpoint, remoteEndpoint }) => {
    const ends = [localEndpoint, remoteEndpoint].filter(Boolean).map((end) => end.port ?? end);
    // A pipe without a path is the standard stream of a process. uWebSockets.js has a poll handle for each socket.
    const isSocket = type === 'tcp' || type === 'poll' || (type === 'pipe' && ends.length > 0);
    return isSocket ? `a socket (${[type, ...ends].join(' ')})` : [];
  });
}

/**
 * Fails this process if a socket or a thread outlives its tests, or if anything else keeps it alive. It looks only at
 * the end, because tests share servers and run side by side.
 */
export function watchForLeaks() {
  const threads = new Map();
  let latestTest, overdue;
  subscribe('worker_threads', ({ worker }) => {
    // Loading TypeScript starts threads that never end: Node's for loaders, which is of a subclass, and esbuild's.
    if (worker.constructor !== Worker || /node_modules.esbuild/.test(new Error().stack)) return;
    threads.set(worker, `a thread (started during "${latestTest}")`);
    worker.once('exit', () => threads.delete(worker));
  });
  const open = () => [...(socketsIgnored ? [] : openSockets()), ...threads.values()];
  function fail(leaks) {
    process.stderr.write(`Leaked by ${process.argv[1]}:\n  ${leaks.join('\n  ')}\n`, () => process.exit(1));
  }

  beforeEach((test) => {
    latestTest = test.name;
    clearTimeout(overdue);
  });
  // The file's own `after` hooks run later than this one, so it only starts a timer.
  after(() => {
    const alive = () => `the process is kept alive by: ${process.getActiveResourcesInfo().join(', ')}`;
    overdue = setTimeout(() => fail([...open(), alive()]), GRACE_MS).unref();
  });
  process.once('beforeExit', async () => {
    clearTimeout(overdue);
    const leaks = await leftOver(open);
    if (leaks.length > 0) fail(leaks);
  });
}
