// The entry of a blocking client's thread.
import { workerData } from 'node:worker_threads';
import { loadTypeScript } from './typescript.js';

/** @type {unknown} */
const data = workerData;
const task = /** @type {import('../lib/client/sync/messages.js').SyncTask} */ (data);
if (task.typescriptUrl !== undefined) await loadTypeScript(task.typescriptUrl);
/** @type {unknown} */
const runtime = await import(task.runtimeUrl);
await /** @type {typeof import('../lib/client/sync/thread.js')} */ (runtime).run(task);
