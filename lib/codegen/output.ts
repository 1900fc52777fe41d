import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmdirSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { type Lock, LOCK_FILE, parseLock } from './lock.js';
import { fail, shortPath } from './problems.js';
import { GENERATED } from './write/text.js';

/** As it was written: git or an editor may have changed its line ends, or added a byte-order mark. */
function readText(path: string): string | undefined {
  return existsSync(path)
    ? readFileSync(path, 'utf8')
        .replace(/^\uFEFF/, '')
        .replaceAll('\r\n', '\n')
    : undefined;
}

function isOurs(path: string): boolean {
  return path.endsWith(LOCK_FILE) || readText(path)!.slice(0, 100).includes(GENERATED);
}

/** The lock of each group that has been generated into `out`. */
export function readLocks(out: string): Map<string, Lock> {
  const locks = new Map<string, Lock>();
  for (const group of existsSync(out) ? readdirSync(out).sort() : []) {
    const path = join(out, group, LOCK_FILE);
    if (existsSync(path)) locks.set(group.normalize(), parseLock(readText(path)!, path));
  }
  return locks;
}

function filesUnder(folder: string): string[] {
  const entries = existsSync(folder) ? readdirSync(folder, { withFileTypes: true }) : [];
  return entries.flatMap((entry) => {
    if (entry.isDirectory()) return entry.name === 'node_modules' ? [] : filesUnder(join(folder, entry.name));
    return entry.isFile() ? [join(folder, entry.name)] : [];
  });
}

/** The difference between what is on disk and what should be. Without a text, a file is to be removed. */
export type Changes = ReadonlyMap<string, string | undefined>;

/** @param isObsolete Whether a generated file in `folders` that is not among `files` should go. */
export function changesFor(
  files: ReadonlyMap<string, string>,
  folders: readonly string[],
  isObsolete: (path: string) => boolean,
): Changes {
  const changes = new Map<string, string | undefined>();
  for (const [path, text] of files) {
    const present = readText(path);
    if (present === text) continue;
    if (present !== undefined && !isOurs(path))
      fail(
        `${shortPath(path)} was not generated, and would be overwritten`,
        'Move it, or choose another --out.',
      );
    changes.set(path, text);
  }
  for (const path of folders.flatMap(filesUnder))
    if (!files.has(path) && isObsolete(path) && isOurs(path)) changes.set(path, undefined);
  return changes;
}

/** Each file is whole at every moment, for a compiler that is watching it. */
export function apply(changes: Changes): void {
  for (const [path, text] of changes) {
    if (text === undefined) {
      rmSync(path);
      if (readdirSync(dirname(path)).length === 0) rmdirSync(dirname(path));
      continue;
    }
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(`${path}.${process.pid}.tmp`, text);
    renameSync(`${path}.${process.pid}.tmp`, path);
  }
}
