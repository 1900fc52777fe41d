// The thread on which `serve --watch` finds out whether some modules load. What they start ends with it.
import { parentPort, workerData } from 'node:worker_threads';
import { loadTypeScript } from './typescript.js';

/** @type {unknown} */
const task = workerData;
const { urls, typescriptUrl } = /** @type {{ urls: string[], typescriptUrl: string | undefined }} */ (task);

if (typescriptUrl !== undefined) await loadTypeScript(typescriptUrl);
for (const url of urls) {
  await import(url).catch((/** @type {unknown} */ cause) => {
    throw new Error(`Cannot load ${url}: ${cause instanceof Error ? cause.message : String(cause)}`, {
      cause,
    });
  });
}
parentPort?.postMessage('loaded');
