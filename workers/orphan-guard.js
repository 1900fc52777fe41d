// A thread that ends a server's process after its watcher was killed, if the main thread is too stuck to do that.
// An orphan gets another parent. On Windows it does not, but there Node has a child end with its parent.
import { workerData } from 'node:worker_threads';

const CHECK_MS = 500;

/** @type {unknown} */
const task = workerData;
const { watcherPid, graceMs } = /** @type {{ watcherPid: number, graceMs: number }} */ (task);

const timer = setInterval(() => {
  if (process.ppid === watcherPid) return;
  clearInterval(timer);
  setTimeout(() => process.kill(process.pid, 'SIGKILL'), graceMs);
}, CHECK_MS);
