/** A store as the command line names it: by the path of a SQLite file, or by a `postgres://` URL. */
import type { Store } from '../server/options.js';
import type { StoreAdmin } from '../state/admin/admin.js';
import { PostgresAdmin } from '../state/postgres/admin.js';
import { postgres } from '../state/postgres/store.js';
import { targetOf } from '../state/postgres/target.js';
import { isPostgresUrl } from '../state/postgres/url.js';
import { SqliteAdmin } from '../state/sqlite/admin.js';
import { sqlite } from '../state/sqlite/store.js';
import { asUsage, UsageError } from './command.js';

export const isUrl = (word: string): boolean => /^[\w+:]{2,}:\/\//.test(word);

function pathOf(location: string): string {
  // A URL may hold a password, so it is not repeated.
  if (location === '' || location === '-' || isUrl(location))
    throw new UsageError('A store is named by the path of its SQLite file, or by a postgres:// URL');
  return location;
}

export function storeAt(location: string): Store {
  return asUsage(() => (isPostgresUrl(location) ? postgres(location) : sqlite(pathOf(location))));
}

export function adminAt(location: string): StoreAdmin {
  return asUsage(() =>
    isPostgresUrl(location) ? new PostgresAdmin(targetOf(location)) : new SqliteAdmin(pathOf(location)),
  );
}
