import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Store } from '../../server/options.js';
import { OPEN, type OpenableStore, type StoreConnection } from '../store.js';
import { ThreadConnection } from './thread-connection.js';

/**
 * A store in a SQLite file, which is made with its folder if need be. Every commit is synced. It uses `node:sqlite`, and
 * on a Node without that the package `libsql`.
 */
export function sqlite(path: string | URL): Store {
  const given = path instanceof URL ? fileURLToPath(path) : path;
  if (typeof given !== 'string' || given === '')
    throw new TypeError("sqlite() takes the path of a file, such as 'data/app.db'");
  if (given === ':memory:')
    throw new TypeError('sqlite() takes the path of a file. For a store without one, use memory().');
  const absolute = resolve(given);
  const store: OpenableStore = {
    description: `sqlite(${JSON.stringify(given)})`,
    [OPEN]: (): Promise<StoreConnection> => ThreadConnection.open({ path: absolute }),
  };
  return store;
}
