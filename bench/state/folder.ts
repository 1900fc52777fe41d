import { mkdtempSync, rmSync, statfsSync, statSync } from 'node:fs';
import { constants } from 'node:os';
import { join, resolve } from 'node:path';

const TMPFS = 0x01021994;

/** Checks the value of `--folder`. */
export function parentFolder(given: string): string {
  if (!statSync(given, { throwIfNoEntry: false })?.isDirectory())
    throw new Error(`--folder takes a folder that exists, not '${given}'`);
  if (statfsSync(given).type === TMPFS)
    console.error(
      `${given} is in memory, where a sync costs nothing. Name a folder on a disk with --folder.`,
    );
  return resolve(given);
}

/** It is removed when this process ends. */
export function temporaryFolder(parent: string): string {
  const folder = mkdtempSync(join(parent, 'shardrpc-bench-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}

// A signal would otherwise end the process without its 'exit' event.
for (const signal of ['SIGINT', 'SIGTERM'] as const)
  process.on(signal, () => process.exit(128 + constants.signals[signal]));
