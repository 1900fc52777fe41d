import type { Store } from '../../server/options.js';
import { OPEN, type OpenableStore, type StoreConnection } from '../store.js';
import { PostgresConnection } from './connection.js';
import type { PostgresOptions } from './options.js';
import { targetOf } from './target.js';

/**
 * A store in a schema of a PostgreSQL database, which is made if need be. The servers of a cluster share it. Outside a
 * cluster, the server that starts last has it. It needs the package `pg`.
 */
export function postgres(urlOrOptions: string | URL | PostgresOptions): Store {
  const target = targetOf(urlOrOptions);
  const store: OpenableStore = {
    description: `postgres(${JSON.stringify(target.name)})`,
    isShared: true,
    [OPEN]: (cluster): Promise<StoreConnection> => PostgresConnection.open(target, cluster),
  };
  return store;
}
