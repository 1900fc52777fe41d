/** A plain upsert on a PostgreSQL server of the benchmark's own, with no RPC in front of it. */
import { execFileSync, spawn } from 'node:child_process';
import { chownSync, existsSync, readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { supervise } from './program.js';
import { missingPackage, type Pool, type Running, type Subject } from './subject.js';

const DEBIAN_VERSIONS = '/usr/lib/postgresql';
const USER = 'bench';
const SETTINGS = ['fsync=on', 'synchronous_commit=on', 'listen_addresses=', 'max_connections=200'];
const CREATE = 'CREATE TABLE counters (key text PRIMARY KEY, count integer NOT NULL)';
const ADD =
  'INSERT INTO counters VALUES ($1, 1) ON CONFLICT (key) DO UPDATE SET count = counters.count + 1 RETURNING count';
const READ = 'SELECT count FROM counters WHERE key = $1';

/** The folder of the server's programs, which Debian keeps off the PATH. */
export function findPostgres(): string | undefined {
  const versions = existsSync(DEBIAN_VERSIONS) ? readdirSync(DEBIAN_VERSIONS) : [];
  const debian = versions.sort((a, b) => Number(b) - Number(a)).map((at) => join(DEBIAN_VERSIONS, at, 'bin'));
  return [...(process.env.PATH?.split(delimiter) ?? []), ...debian].find((folder) =>
    ['initdb', 'postgres'].every((program) => existsSync(join(folder, program))),
  );
}

/** PostgreSQL refuses to run as root, so root gives the folder to `nobody`, and runs it as that user. */
function ownerFor(folder: string): { uid?: number; gid?: number } {
  if (process.getuid?.() !== 0) return {};
  const [uid, gid] = ['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, 'nobody'])));
  chownSync(folder, uid, gid);
  return { uid, gid };
}

async function start(folder: string): Promise<Running> {
  const { default: pg } = await import('pg');
  const [programs, data] = [findPostgres()!, join(folder, 'data')];
  // The user's PG* variables would change what is measured.
  for (const name of Object.keys(process.env)) if (name.startsWith('PG')) delete process.env[name];
  const options = { ...ownerFor(folder), cwd: folder, stdio: 'pipe' } as const;
  const setup = ['-D', data, '-U', USER, '--auth=trust', '--locale=C', '--no-sync'];
  execFileSync(join(programs, 'initdb'), setup, options);
  const flags = ['-D', data, '-k', folder, ...SETTINGS.flatMap((setting) => ['-c', setting])];
  const child = spawn(join(programs, 'postgres'), flags, options);
  const program = await supervise(child, child.stderr, /ready to accept connections/, 'SIGQUIT');

  const target = { host: folder, user: USER, database: 'postgres' };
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
  return { description, poolSizes: [4, 16, 64], connect, stop: () => program.stop() };
}

export const postgres: Subject = {
  label: 'PostgreSQL',
  missing: () =>
    findPostgres() === undefined
      ? 'Its server is missing. Install it: apt-get install postgresql'
      : missingPackage('pg'),
  start,
};
