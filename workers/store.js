// The entry of a SQLite store's thread.
import { parentPort, workerData } from 'node:worker_threads';
import { loadTypeScript } from './typescript.js';

/** @type {unknown} */
const data = workerData;
const task = /** @type {import('../lib/state/sqlite/thread-connection.js').StoreTask} */ (data);

if (task.runtimeUrl.endsWith('.ts')) await loadTypeScript(task.runtimeUrl);
/** @type {unknown} */
const runtime = await import(task.runtimeUrl);
await /** @type {typeof import('../lib/entry/store-thread.js')} */ (runtime).run(
  task,
  /** @type {import('node:worker_threads').MessagePort} */ (parentPort),
);
