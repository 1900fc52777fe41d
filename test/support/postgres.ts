import assert from 'node:assert/strict';
import { join } from 'node:path';
import { after, before } from 'node:test';
import pg from 'pg';
import { findPostgres, startPostgres } from '../../examples/cluster/postgres.js';
import { commitRoutine, FIND_LOST_SLOT } from '../../lib/state/postgres/commit.js';
import { postgres } from '../../lib/state.js';
import { skipWithout } from './programs.js';

/** The `skip` option of a suite that needs PostgreSQL. */
export const NO_POSTGRES = skipWithout(join(findPostgres() ?? '', 'initdb'), 'postgresql');

/** A server that is stopped when the test ends. */
export async function newPostgres(test, setup) {
  const database = await startPostgres(setup);
  test.after(() => database.stop());
  return database;
}

/** One server for the suite that calls this. `newStore` gives a store in a schema of its own, and names that. */
export function postgresForSuite(setup) {
  let schemas = 0;
  const database = {
    newSchema: () => `store_${++schemas}`,
    newStore({ schema = database.newSchema(), ...options } = {}) {
      return Object.assign(postgres({ connectionString: database.url, schema, ...options }), { schema });
    },
  };
  before(async () => Object.assign(database, await startPostgres(setup)));
  after(() => database.stop?.());
  return database;
}

/** Runs statements on a connection of their own, and resolves to the rows of the last. */
export async function sql(url, text, values) {
  const client = new pg.Client(url);
  await client.connect();
  try {
    return [await client.query(text, values)].flat().at(-1).rows;
  } finally {
    await client.end();
  }
}

/** From now on, a commit to this store passes whatever its fences are. A server must have opened the store. */
export async function removeFenceCheck(url, schema = 'shardrpc') {
  const { definition } = commitRoutine(schema);
  assert(definition.includes(FIND_LOST_SLOT));
  await sql(url, definition.replace('CREATE', 'CREATE OR REPLACE').replace(FIND_LOST_SLOT, ''));
}

/** Runs `text` in a transaction that keeps its locks until `release`. `waiters` counts who waits for any lock. */
export async function holdLocks(test, url, text) {
  const client = new pg.Client(url);
  await client.connect();
  test.after(() => client.end());
  client.on('error', () => {});
  await client.query(`BEGIN; ${text}`);
  return {
    client,
    waiters: async () => (await client.query('SELECT FROM pg_locks WHERE NOT granted')).rowCount,
    release: () => client.query('COMMIT'),
  };
}
