/** Makes, checks and opens the file of a SQLite store. One that is not a sound store of this format is never written. */
import {
  accessSync,
  closeSync,
  constants,
  existsSync,
  fsyncSync,
  lstatSync,
  mkdirSync,
  openSync,
  readlinkSync,
  readSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
} from 'node:fs';
import { dirname, resolve } from 'node:path';
import { messageOf } from '../../contract/errors.js';
import { randomPrefix } from '../../session/call-id.js';
import { StoreError } from '../store.js';
import { Code, codeOf, type Database, type OpenDatabase } from './driver.js';
import { APPLICATION_ID, CREATE_TABLES, FORMAT_VERSION } from './format.js';

const MAGIC = 'SQLite format 3\0';
const HEADER_BYTES = 100;
const enum Header {
  USER_VERSION = 60,
  APPLICATION_ID = 68,
}
// Checking every page of a larger file would make a start take as long as the file is large.
const FULLY_CHECKED_BYTES = 16 * 1024 * 1024;

const SETTINGS = `
PRAGMA busy_timeout = 5000;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = FULL;
PRAGMA fullfsync = ON;
PRAGMA cache_size = -16384;
PRAGMA wal_autocheckpoint = 4000;
PRAGMA journal_size_limit = 67108864;`;

const refused = (why: string): StoreError => new StoreError('refused', why);

export function isDamage(error: unknown): boolean {
  const code: Code = codeOf(error) & 0xff;
  return code === Code.CORRUPT || code === Code.NOT_A_DATABASE;
}

/** Follows symbolic links, also to a file that is yet to be made. */
export function realPathOf(path: string): string {
  try {
    return realpathSync(path);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
  }
  return lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink()
    ? realPathOf(resolve(realpathSync(dirname(path)), readlinkSync(path)))
    : path;
}

/** An empty file counts as none, as it does for SQLite, unless a log shows that it has been a store. */
export function storeExists(path: string): boolean {
  const found = statSync(path, { throwIfNoEntry: false });
  if (found?.isDirectory()) throw refused('it is a folder');
  if (found?.size === 0 && statSync(`${path}-wal`, { throwIfNoEntry: false })?.size)
    throw damaged('it is empty, and its log is not');
  return found !== undefined && found.size > 0;
}

/**
 * Keeps other servers out until what it returns is closed, or its thread or process ends. The lock is on a file of its
 * own, so that `shardrpc state` can use the store meanwhile.
 */
export function lockStore(open: OpenDatabase, path: string): Database {
  const lockPath = `${realPathOf(path)}-lock`;
  mkdirSync(dirname(lockPath), { recursive: true });
  // Another program's file gets no lock beside it.
  if (!existsSync(lockPath) && storeExists(path)) checkHeader(path);
  const lock = open(lockPath);
  try {
    lock.exec('PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE');
    return lock;
  } catch (error) {
    lock.close();
    const code: Code = codeOf(error) & 0xff;
    throw code === Code.BUSY ? refused('another server is using it') : error;
  }
}

/**
 * Makes a store with a new identity. It appears whole or not at all.
 * @param fill Puts in what it is to start with.
 */
export async function createStore(
  open: OpenDatabase,
  path: string,
  fill?: (database: Database) => unknown,
): Promise<void> {
  const draft = `${path}-new`;
  mkdirSync(dirname(path), { recursive: true });
  rmSync(draft, { force: true });
  const database = open(draft);
  try {
    database.exec(`PRAGMA journal_mode = OFF; BEGIN; ${CREATE_TABLES}`);
    database.prepare('INSERT INTO meta VALUES (?, 0, 0, 0)').run(randomPrefix());
    await fill?.(database);
    database.exec('COMMIT');
  } catch (error) {
    rmSync(draft, { force: true });
    throw error;
  } finally {
    database.close();
  }
  publish(draft, path);
}

/** Gives a finished file its name, durably. */
export function publish(draft: string, path: string): void {
  syncPath(draft, 'r+');
  // The log of a store that was deleted would be applied to this one.
  for (const suffix of ['-wal', '-shm']) rmSync(path + suffix, { force: true });
  renameSync(draft, path);
  // Windows cannot open a folder.
  if (process.platform === 'win32') return;
  syncPath(dirname(path), 'r');
  // The folders above may be new too. One that cannot be opened or synced was not made for this store.
  for (let folder = resolve(dirname(path)); folder !== dirname(folder); folder = dirname(folder)) {
    try {
      syncPath(dirname(folder), 'r');
    } catch (error) {
      if (['EACCES', 'EPERM', 'EINVAL', 'EROFS'].includes((error as NodeJS.ErrnoException).code!)) return;
      throw error;
    }
  }
}

/** Opens a store that exists, and returns it with its identity. */
export function openStore(
  open: OpenDatabase,
  path: string,
  isReadOnly = false,
): { database: Database; id: string } {
  checkHeader(path);
  if (!isReadOnly) assertWritable(path);
  // Closing the last connection that may write would copy the log into the file.
  const reader = open(path, true);
  let id: string;
  try {
    reader.exec('PRAGMA busy_timeout = 5000');
    id = checkContent(reader, statSync(path).size);
  } catch (error) {
    reader.close();
    throw isDamage(error) ? damaged(messageOf(error)) : error;
  }
  if (isReadOnly) return { database: reader, id };
  reader.close();
  const database = open(path);
  try {
    database.exec(SETTINGS);
  } catch (error) {
    database.close();
    throw error;
  }
  return { database, id };
}

/** SQLite would give the log the mode of the file, and so the store would stay read-only after that was mended. */
function assertWritable(path: string): void {
  try {
    accessSync(path, constants.W_OK);
  } catch (error) {
    throw refused(`it is read-only (${messageOf(error)})`);
  }
}

function damaged(how: string): StoreError {
  return new StoreError('damaged', `it is damaged (${how}). Restore it from a backup.`);
}

function checkHeader(path: string): void {
  const header = Buffer.alloc(HEADER_BYTES);
  const descriptor = openSync(path, 'r');
  let length: number;
  try {
    length = readSync(descriptor, header);
  } finally {
    closeSync(descriptor);
  }
  if (header.toString('latin1', 0, MAGIC.length) !== MAGIC)
    throw refused('it is not a SQLite database, or it is damaged');
  if (length < HEADER_BYTES) throw damaged('it ends inside its header');
  if (header.readUInt32BE(Header.APPLICATION_ID) !== APPLICATION_ID)
    throw refused("it is another program's SQLite database");
  checkVersion(header.readUInt32BE(Header.USER_VERSION));
}

function checkVersion(version: number): void {
  if (version !== FORMAT_VERSION)
    throw refused(
      `it has the format ${version}, and this version of shardrpc reads ${FORMAT_VERSION}. Upgrade shardrpc.`,
    );
}

function checkContent(database: Database, bytes: number): string {
  // The log may have a newer header than the file.
  checkVersion(database.prepare('PRAGMA user_version').get()!.user_version as number);
  const verdict =
    bytes > FULLY_CHECKED_BYTES ? 'ok' : database.prepare('PRAGMA quick_check(1)').get()!.quick_check;
  if (verdict !== 'ok') throw damaged((verdict as string).replace(/\s+/g, ' '));
  const id = database.prepare('SELECT id FROM meta').get()?.id;
  if (typeof id !== 'string') throw damaged('it has no identity');
  return id;
}

function syncPath(path: string, flags: string): void {
  const descriptor = openSync(path, flags);
  try {
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}
