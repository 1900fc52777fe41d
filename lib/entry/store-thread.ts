/** What the thread of a SQLite store does. */
import type { MessagePort } from 'node:worker_threads';
import { messageOf } from '../contract/errors.js';
import { SqliteBackend } from '../state/sqlite/backend.js';
import { loadDriver } from '../state/sqlite/driver.js';
import type { StoreRequest, StoreResponse, StoreTask } from '../state/sqlite/thread-connection.js';
import { StoreError } from '../state/store.js';

function failureOf(error: unknown): StoreResponse {
  return { fault: error instanceof StoreError ? error.fault : 'refused', message: messageOf(error) };
}

export async function run({ path, driver, mayCreate }: StoreTask, port: MessagePort): Promise<void> {
  // Some versions of Node warn that `node:sqlite` is experimental, which this thread's user has not chosen.
  process.removeAllListeners('warning');
  let backend: SqliteBackend;
  try {
    backend = await SqliteBackend.open(await loadDriver(driver), path, mayCreate);
  } catch (error) {
    return port.postMessage(failureOf(error));
  }
  port.postMessage({ value: backend.id } satisfies StoreResponse);
  port.on('message', ([method, ...args]: StoreRequest) => {
    try {
      port.postMessage({
        value: (backend[method] as (...given: unknown[]) => unknown)(...args),
      } satisfies StoreResponse);
    } catch (error) {
      port.postMessage(failureOf(error));
    }
    if (method === 'close') port.close();
  });
}
