/** Finds the groups that `gen` wrote, and loads their contracts. */
import { existsSync, readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { loadTypeScript } from '../../workers/typescript.js';
import { type Lock, LOCK_FILE, parseLock } from '../codegen/lock.js';
import { readLocks } from '../codegen/output.js';
import { findTsconfig } from '../codegen/tsconfig.js';
import { messageOf } from '../contract/errors.js';
import type { Service } from '../contract/service.js';
import { importOptional } from '../transport/optional.js';
import { UsageError } from './command.js';

export interface Mountable {
  readonly contract: Service;
  readonly moduleUrl: URL;
  readonly shards: number | undefined;
  readonly isStateful?: boolean;
}

/** Each group's folder, with its lock. */
function groupsIn(path: string): [folder: string, lock: Lock][] {
  if (statSync(path, { throwIfNoEntry: false })?.isDirectory() !== true)
    throw new Error(`${path} is neither a folder nor a file`);
  const own = join(path, LOCK_FILE);
  if (existsSync(own)) return [[realpathSync(path), parseLock(readFileSync(own, 'utf8'), own)]];
  const unlocked = [path, ...readdirSync(path).map((name) => join(path, name))].find(
    (folder) => !existsSync(join(folder, LOCK_FILE)) && looksGenerated(folder),
  );
  // The lock says which services must not be split over the shards, so there is no serving without it.
  if (unlocked !== undefined)
    throw new Error(
      `${unlocked} has no ${LOCK_FILE}. A compiler leaves it behind: copy it from the generated folder.`,
    );
  const groups = [...readLocks(path)];
  if (groups.length === 0)
    throw new Error(`${path} holds no generated group. Make one: shardrpc gen FILES... --out ${path}`);
  return groups.map(([name, lock]) => [realpathSync(join(path, name)), lock]);
}

function looksGenerated(folder: string): boolean {
  return (
    existsSync(join(folder, 'contract.js')) &&
    readdirSync(folder).some((name) => /(^|\.)server\.js$/.test(name))
  );
}

/** tsx reads the variable on each thread, and would otherwise look from the working directory. */
function chooseTsconfig(folders: readonly string[], given: string | undefined): void {
  const chosen = given ?? process.env.TSX_TSCONFIG_PATH;
  if (chosen && !existsSync(chosen)) throw new Error(`${chosen} does not exist`);
  const found = chosen
    ? [resolve(chosen)]
    : [...new Set(folders.flatMap((folder) => findTsconfig(folder) ?? []))];
  if (found.length > 1)
    throw new UsageError(`The sources are under ${found.join(' and ')}. Choose one with --tsconfig.`);
  if (found.length === 1) process.env.TSX_TSCONFIG_PATH = found[0];
}

/** Returns the folders to load as TypeScript. Source wins over a compiled copy, which may be stale, if it can run. */
async function prepareTypeScript(
  folders: readonly string[],
  moduleFolders: readonly string[],
  tsconfig: string | undefined,
): Promise<string[]> {
  const sources = folders.filter((folder) => existsSync(join(folder, 'contract.ts')));
  if (sources.length + moduleFolders.length > 0) chooseTsconfig([...sources, ...moduleFolders], tsconfig);
  if (sources.length === 0) return [];
  try {
    // Node's own type stripping is not enough: it finds no `.ts` file behind an import of `.js`.
    await importOptional('Serving TypeScript', 'tsx/esm/api');
  } catch (error) {
    if (sources.every((folder) => existsSync(join(folder, 'contract.js')))) return [];
    throw error;
  }
  await loadTypeScript(sources[0]);
  return sources;
}

async function importContract(url: URL, name: string): Promise<Service> {
  type Exports = Partial<Record<string, Service>>;
  try {
    const exports = (await import(url.href)) as Exports & { default?: Exports };
    // A module that was compiled to CommonJS has its exports one level down.
    const contract = exports[name] ?? exports.default?.[name];
    if (contract === undefined) throw new Error(`it does not export ${name}. Run shardrpc gen again.`);
    return contract;
  } catch (cause) {
    throw new Error(`Cannot load ${url.href}: ${messageOf(cause)}`, { cause });
  }
}

/**
 * @param paths Each is the `--out` of `gen`, or the folder of one group.
 * @param moduleFolders Those of other TypeScript that is to be served, since all of it shares one tsconfig.
 */
export async function loadGroups(
  paths: readonly string[],
  moduleFolders: readonly string[],
  tsconfig: string | undefined,
): Promise<Mountable[]> {
  const groups = new Map(paths.flatMap(groupsIn));
  const sources = await prepareTypeScript([...groups.keys()], moduleFolders, tsconfig);
  const mountables: Mountable[] = [];
  for (const [folder, { mounts }] of groups) {
    const urlOf = (name: string): URL =>
      pathToFileURL(join(folder, name + (sources.includes(folder) ? '.ts' : '.js')));
    for (const { contract, module, shards } of mounts)
      mountables.push({
        contract: await importContract(urlOf('contract'), contract),
        moduleUrl: urlOf(module),
        shards,
      });
  }
  if (mountables.length === 0 && paths.length > 0)
    throw new Error(`Nothing in ${paths.join(', ')} can be served. Mark a function or a class with @rpc.`);
  return mountables;
}
