// The entry of a blocking client's thread.
import { workerData } from 'node:worker_threads';
import { loadTypeScript } from './typescript.js';

/** @type {unknown} */
const data = workerData;
const task = /** @type {import('../lib/client/sync/messages.js').SyncTask} */ (data);

// A blocked thread hears no `error` or `exit` event, so this one says itself when it dies.
let died = 'it has exited';
process.on('uncaughtExceptionMonitor', (error) => (died = String(error)));
process.on('exit', () => {
  task.port.postMessage({ died });
  Atomics.add(task.eventCount, 0, 1);
  Atomics.notify(task.eventCount, 0);
});

if (task.typescriptUrl !== undefined) await loadTypeScript(task.typescriptUrl);
/** @type {unknown} */
const runtime = await import(task.runtimeUrl);
await /** @type {typeof import('../lib/entry/sync-thread.js')} */ (runtime).run(task);
