/** A PostgreSQL server of one's own on loopback, for the example, the tests and the benchmark. */
import { type ChildProcess, execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { freePort } from './etcd.js';

const DEBIAN_VERSIONS = '/usr/lib/postgresql';
const USER = 'shardrpc';

export interface PostgresSetup {
  /** Where it makes its temporary folder. */
  readonly parent?: string;
  /** As in `postgresql.conf`. */
  readonly settings?: Readonly<Record<string, string | number>>;
  /** To be put in its data folder, by name: a certificate, or a `pg_hba.conf` that does not trust everyone. */
  readonly files?: Readonly<Record<string, string>>;
}

export interface Postgres {
  /** Of a superuser, who needs no password. */
  readonly url: string;
  readonly port: number;
  /** It has the Unix socket. */
  readonly folder: string;
  /** Ends it for good, and removes its data. */
  stop(): Promise<void>;
  /** As `pg_ctl stop -m immediate`: nothing is written, and the next start recovers from the log. */
  crash(): Promise<void>;
  /** After a crash, on the same port. It resolves when clients can connect. */
  start(): Promise<void>;
}

/** The folder of the server's programs, which Debian keeps off the PATH. */
export function findPostgres(): string | undefined {
  const versions = existsSync(DEBIAN_VERSIONS) ? readdirSync(DEBIAN_VERSIONS) : [];
  const debian = versions.sort((a, b) => Number(b) - Number(a)).map((at) => join(DEBIAN_VERSIONS, at, 'bin'));
  return [...(process.env.PATH?.split(delimiter) ?? []), ...debian].find((folder) =>
    ['initdb', 'postgres'].every((program) => existsSync(join(folder, program))),
  );
}

/** PostgreSQL refuses to run as root, so root runs it as `nobody`. */
export function unprivilegedUser(): { uid: number; gid: number } | undefined {
  if (process.getuid?.() !== 0) return undefined;
  const [uid, gid] = ['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, 'nobody'])));
  return { uid, gid };
}

function untilReady(server: ChildProcess): Promise<void> {
  let log = '';
  return new Promise((resolve, reject) => {
    server.once('error', reject);
    server.once('close', () => reject(new Error(`PostgreSQL ended:\n${log}`)));
    server.stderr!.setEncoding('utf8').on('data', (text: string) => {
      if (/ready to accept (read-only )?connections/.test((log += text))) resolve();
      log = log.slice(-4000);
    });
  });
}

/** It is stopped when this process exits, but outlives one that a signal kills. */
export async function startPostgres({
  parent = tmpdir(),
  settings,
  files = {},
}: PostgresSetup = {}): Promise<Postgres> {
  const programs = findPostgres();
  if (programs === undefined)
    throw new Error('Cannot run PostgreSQL. Install it: apt-get install postgresql');
  const folder = mkdtempSync(join(parent, 'shardrpc-pg-'));
  const data = join(folder, 'data');
  const user = unprivilegedUser();
  const giveAway = (path: string): void => user && chownSync(path, user.uid, user.gid);
  // The user's PG* variables would change its settings.
  const options = { ...user, cwd: folder, env: { PATH: process.env.PATH, LC_ALL: 'C' } };
  const port = await freePort();
  const all = {
    listen_addresses: '127.0.0.1',
    port,
    unix_socket_directories: folder,
    max_connections: 200,
    ...settings,
  };
  const flags = Object.entries(all).flatMap(([name, value]) => ['-c', `${name}=${value}`]);
  let running: { server: ChildProcess; ended: Promise<unknown> } | undefined;

  async function start(): Promise<void> {
    const server = spawn(join(programs!, 'postgres'), ['-D', data, ...flags], {
      ...options,
      stdio: ['ignore', 'ignore', 'pipe'],
    });
    running = { server, ended: once(server, 'close').catch(() => {}) };
    await untilReady(server);
  }
  async function crash(): Promise<void> {
    running?.server.kill('SIGQUIT');
    await running?.ended;
  }
  function remove(): void {
    process.off('exit', remove);
    running?.server.kill('SIGQUIT');
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  }
  const stop = (): Promise<void> => crash().then(remove);

  process.prependListener('exit', remove);
  try {
    giveAway(folder);
    const setup = ['-D', data, '-U', USER, '--auth=trust', '--locale=C', '--encoding=UTF8', '--no-sync'];
    await promisify(execFile)(join(programs, 'initdb'), setup, options);
    for (const [name, text] of Object.entries(files)) {
      writeFileSync(join(data, name), text, { mode: 0o600 });
      giveAway(join(data, name));
    }
    await start();
  } catch (error) {
    await stop();
    throw error;
  }
  return { url: `postgres://${USER}@127.0.0.1:${port}/postgres`, port, folder, stop, crash, start };
}
