/** Finds the groups that `gen` wrote, and loads their contracts. */
import { existsSync, readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { loadTypeScript } from '../../workers/typescript.js';
import { type Lock, LOCK_FILE, parseLock } from '../codegen/lock.js';
import { readLocks } from '../codegen/output.js';
import { messageOf } from '../contract/errors.js';
import type { Service } from '../contract/service.js';
import { hasTsx, STRIPS_TYPES, TSX_ADVICE } from './typescript.js';

export interface Mountable {
  readonly contract: Service;
  readonly moduleUrl: URL;
  readonly shards: number | undefined;
  readonly isStateful: boolean;
}

/** Each group's folder, with its lock. */
export function groupsIn(path: string): [folder: string, lock: Lock][] {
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

export const hasSource = (folder: string): boolean => existsSync(join(folder, 'contract.ts'));

/** Returns the folders to load as TypeScript. Source wins over a compiled copy, which may be stale, if tsx is there. */
async function prepareTypeScript(folders: readonly string[]): Promise<string[]> {
  const sources = folders.filter(hasSource);
  if (sources.length === 0) return [];
  if (!(await hasTsx())) {
    if (sources.every((folder) => existsSync(join(folder, 'contract.js')))) return [];
    if (!STRIPS_TYPES) throw new Error(TSX_ADVICE);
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

/** @param paths Each is the `--out` of `gen`, or the folder of one group. */
export async function loadGroups(paths: readonly string[]): Promise<Mountable[]> {
  const groups = new Map(paths.flatMap(groupsIn));
  const sources = await prepareTypeScript([...groups.keys()]);
  const mountables: Mountable[] = [];
  for (const [folder, { mounts }] of groups) {
    const urlOf = (name: string): URL =>
      pathToFileURL(join(folder, name + (sources.includes(folder) ? '.ts' : '.js')));
    for (const { contract, module, shards, stateful } of mounts)
      mountables.push({
        contract: await importContract(urlOf('contract'), contract),
        moduleUrl: urlOf(module),
        shards,
        isStateful: stateful === true,
      });
  }
  if (mountables.length === 0 && paths.length > 0)
    throw new Error(`Nothing in ${paths.join(', ')} can be served. Mark a function or a class with @rpc.`);
  return mountables;
}
