/** Finds what `serve` is to mount: generated groups, and handler modules that name their contract. */
import { realpathSync, statSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { loadTypeScript } from '../../workers/typescript.js';
import { messageOf } from '../contract/errors.js';
import { definitionOf, isImplementation } from '../contract/implementation.js';
import { importDefault, isTypeScript } from '../shard/modules.js';
import { groupsIn, hasSource, loadGroups, type Mountable } from './groups.js';

const isFile = (path: string): boolean => statSync(path, { throwIfNoEntry: false })?.isFile() === true;

async function loadModule(path: string): Promise<Mountable> {
  const moduleUrl = pathToFileURL(path);
  try {
    if (isTypeScript(path)) await loadTypeScript(path);
    const exported = await importDefault(moduleUrl.href);
    if (!isImplementation(exported))
      throw new Error(
        'its default export does not name its contract. Export stateful(Contract, options) or implement(Contract, handlers).',
      );
    const isStateful = definitionOf(exported) !== undefined;
    return { contract: exported.service, moduleUrl, shards: undefined, isStateful };
  } catch (cause) {
    throw new Error(`Cannot load ${path}: ${messageOf(cause)}`, { cause });
  }
}

const modulesIn = (paths: readonly string[]): string[] => [
  ...new Set(paths.filter(isFile).map((path) => realpathSync(path))),
];

export const foldersIn = (paths: readonly string[]): string[] => paths.filter((path) => !isFile(path));

/** The folders of the groups, and the modules, that are TypeScript. */
export function typeScriptIn(paths: readonly string[]): string[] {
  const groups = foldersIn(paths)
    .flatMap(groupsIn)
    .map(([folder]) => folder);
  return [...groups.filter(hasSource), ...modulesIn(paths).filter(isTypeScript)];
}

export async function loadMountables(paths: readonly string[]): Promise<Mountable[]> {
  const mountables = await loadGroups(foldersIn(paths));
  for (const path of modulesIn(paths)) mountables.push(await loadModule(path));
  return mountables;
}
