/** The commands of `shardrpc state` that move a whole store. What each makes appears whole or not at all. */
import { existsSync } from 'node:fs';
import { open, rename, rm, writeFile } from 'node:fs/promises';
import { addAbortSignal } from 'node:stream';
import { messageOf } from '../contract/errors.js';
import { allEntries, type StoreAdmin } from '../state/admin/admin.js';
import { exportLines, importLines } from '../state/admin/export-file.js';
import { Progress } from './progress.js';
import { chunksOf, printLines } from './terminal.js';
import { readLines } from './text-input.js';

/** Shows the progress of `task`. SIGINT and SIGTERM abort its signal, so that it can remove what it has half made. */
async function transfer(progress: Progress, task: (signal: AbortSignal) => Promise<void>): Promise<void> {
  const controller = new AbortController();
  const abort = (): void => controller.abort(new Error('Interrupted. Nothing was made.'));
  process.on('SIGINT', abort).on('SIGTERM', abort);
  try {
    await task(controller.signal);
  } catch (error) {
    throw controller.signal.aborted ? controller.signal.reason : error;
  } finally {
    process.off('SIGINT', abort).off('SIGTERM', abort);
    progress.clear();
  }
  console.error(progress.summary);
}

async function* counted<Item>(
  items: AsyncIterable<Item>,
  progress: Progress,
  signal?: AbortSignal,
): AsyncIterable<Item> {
  for await (const item of items) {
    signal?.throwIfAborted();
    progress.add();
    yield item;
  }
}

export function backUp(store: StoreAdmin, copy: StoreAdmin): Promise<void> {
  const progress = new Progress((count) => `Entries copied: ${count}`);
  return transfer(progress, (signal) =>
    store.read((snapshot) =>
      copy.create(async (add) => {
        for await (const entry of counted(allEntries(snapshot), progress, signal)) await add(entry);
      }),
    ),
  );
}

async function writeNewFile(path: string, chunks: AsyncIterable<string>): Promise<void> {
  const assertVacant = (): void => {
    if (existsSync(path)) throw new Error(`${path} exists, and is never overwritten`);
  };
  assertVacant();
  const draft = `${path}.${process.pid}.partial`;
  const file = await open(draft, 'wx').catch((cause: unknown) => {
    throw new Error(`Cannot write ${path}: ${messageOf(cause)}`, { cause });
  });
  try {
    await writeFile(file, chunks)
      .then(() => file.sync())
      .finally(() => file.close());
    assertVacant();
    await rename(draft, path);
  } finally {
    await rm(draft, { force: true });
  }
}

/** @param path `-` is standard output. */
export async function exportTo(store: StoreAdmin, path: string): Promise<void> {
  const progress = new Progress((count) => `Lines exported: ${count}`);
  if (path !== '-')
    return transfer(progress, (signal) =>
      store.read((snapshot) =>
        writeNewFile(path, chunksOf(counted(exportLines(snapshot), progress, signal))),
      ),
    );
  await store
    .read((snapshot) => {
      const lines = exportLines(snapshot);
      // On one terminal, the count would be written over the lines.
      return printLines(process.stdout.isTTY ? lines : counted(lines, progress));
    })
    .finally(() => progress.clear());
}

/** @param path `-` is standard input. */
export async function importFrom(store: StoreAdmin, path: string): Promise<void> {
  const progress = new Progress((count) => `Lines imported: ${count}`);
  const refusal = (cause: unknown): never => {
    throw new Error(`Cannot import ${path === '-' ? 'the input' : path}: ${messageOf(cause)}`, { cause });
  };
  const input = path === '-' ? process.stdin : (await open(path).catch(refusal)).createReadStream();
  await transfer(progress, (signal) =>
    store.create((add) =>
      importLines(counted(readLines(addAbortSignal(signal, input)), progress), add).catch(refusal),
    ),
  ).finally(() => input.destroy());
}
