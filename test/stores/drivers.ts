import { createRequire } from 'node:module';
import { ThreadConnection } from '../../lib/state/sqlite/thread-connection.js';
import { OPEN } from '../../lib/state/store.js';

function hasNodeSqlite() {
  try {
    return Boolean(createRequire(import.meta.url)('node:sqlite'));
  } catch {
    return false;
  }
}

/** The SQLite drivers that this Node has. `sqlite()` takes the first. */
export const DRIVERS = hasNodeSqlite() ? ['node:sqlite', 'libsql'] : ['libsql'];

/** As `sqlite(path)`, through a chosen driver. Its `connection` is the last that it has opened. */
export function sqliteThrough(driver, path) {
  const store = {
    description: `sqlite(${JSON.stringify(path)})`,
    connection: undefined,
    [OPEN]: async () => (store.connection = await ThreadConnection.open({ path, driver })),
  };
  return store;
}
