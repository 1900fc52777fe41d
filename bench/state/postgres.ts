/** A plain upsert on a PostgreSQL server of the benchmark's own, with no RPC in front of it. */
import { chmodSync } from 'node:fs';
import { findPostgres, type Postgres, startPostgres } from '../../examples/cluster/postgres.js';
import { missingPackage, type Pool, type Running, type Subject } from './subject.js';

const CREATE = 'CREATE TABLE counters (key text PRIMARY KEY, count integer NOT NULL)';
const ADD =
  'INSERT INTO counters VALUES ($1, 1) ON CONFLICT (key) DO UPDATE SET count = counters.count + 1 RETURNING count';
const READ = 'SELECT count FROM counters WHERE key = $1';

export function missingPostgres(): string | undefined {
  return findPostgres() === undefined
    ? 'Its server is missing. Install it: apt-get install postgresql'
    : missingPackage('pg');
}

/** A server that syncs each commit, and the options that reach it over its Unix socket. */
export async function startDatabase(
  parent: string,
): Promise<{ database: Postgres; target: { host: string; port: number; user: string; database: string } }> {
  // The user's PG* variables would change what is measured.
  for (const name of Object.keys(process.env)) if (name.startsWith('PG')) delete process.env[name];
  // The server may run as another user.
  chmodSync(parent, 0o711);
  const database = await startPostgres({ parent, settings: { fsync: 'on', synchronous_commit: 'on' } });
  const { username, pathname } = new URL(database.url);
  return {
    database,
    target: { host: database.folder, port: database.port, user: username, database: pathname.slice(1) },
  };
}

async function start(folder: string): Promise<Running> {
  const { default: pg } = await import('pg');
  const { database, target } = await startDatabase(folder);
  const admin = new pg.Client(target);
  await admin.connect();
  await admin.query(CREATE);
  const show = async (name: string): Promise<string> =>
    (await admin.query<Record<string, string>>(`SHOW ${name}`)).rows[0][name];
  const description = `version ${await show('server_version')}, fsync ${await show('fsync')}, synchronous_commit ${await show('synchronous_commit')}, a prepared upsert over a Unix socket`;
  await admin.end();

  function connect(max: number): Pool {
    const pool = new pg.Pool({ ...target, max, idleTimeoutMillis: 0 });
    // A pool's end does not wait for its connections to close, so they may see the server stop.
    pool.on('error', () => {});
    const query = async (name: string, text: string, key: string): Promise<number> =>
      (await pool.query<{ count: number }>({ name, text, values: [key] })).rows[0]?.count ?? 0;
    return {
      add: (key) => query('add', ADD, key),
      read: (key) => query('read', READ, key),
      close: () => pool.end(),
    };
  }
  return { description, poolSizes: [4, 16, 64], connect, stop: () => database.stop() };
}

export const postgres: Subject = {
  label: 'PostgreSQL',
  missing: missingPostgres,
  start,
};
