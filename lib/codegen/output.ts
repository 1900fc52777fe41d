import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmdirSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { decodeText } from '../codec/encoding.js';
import { type Lock, LOCK_FILE, parseLock } from './lock.js';
import { fail, shortPath } from './problems.js';
import { GENERATED } from './write/text.js';

/** As it was written: git or an editor may have changed its line ends or its encoding, or added a byte-order mark. */
export function readText(path: string): string | undefined {
  if (!existsSync(path)) return undefined;
  if (!statSync(path).isFile()) fail(`${shortPath(path)} is not a file`, 'Move it, or choose another --out.');
  return decodeText(readFileSync(path)).replaceAll('\r\n', '\n');
}

/** A lock has no header, and `readLocks` has refused one that is not ours. */
export function isGenerated(path: string): boolean {
  return basename(path) === LOCK_FILE || readText(path)?.slice(0, 100).includes(GENERATED) === true;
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

/** The difference between what is on disk and what should be. Without a text, a file is to be removed. */
export type Changes = ReadonlyMap<string, string | undefined>;

/** @param former Paths that an earlier run may have written. Those that it did, and are not among `files`, go. */
export function changesFor(files: ReadonlyMap<string, string>, former: readonly string[]): Changes {
  const changes = new Map<string, string | undefined>();
  for (const [path, text] of files) {
    const present = readText(path);
    if (present === text) continue;
    if (present !== undefined && !isGenerated(path))
      fail(
        `${shortPath(path)} was not generated, and would be overwritten`,
        'Move it, or choose another --out.',
      );
    for (let folder = dirname(path); folder !== dirname(folder); folder = dirname(folder))
      if (existsSync(folder) && !statSync(folder).isDirectory())
        fail(`${shortPath(folder)} is not a folder`, 'Move it, or choose another --out.');
    changes.set(path, text);
  }
  for (const path of former)
    if (!files.has(path) && existsSync(path) && isGenerated(path)) changes.set(path, undefined);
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
