/** Finds what `serve` is to mount: generated groups, and handler modules that name their contract. */
import { realpathSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { pathToFileURL } from 'node:url';
import { loadTypeScript } from '../../workers/typescript.js';
import { messageOf } from '../contract/errors.js';
import { definitionOf, isImplementation } from '../contract/implementation.js';
import { importDefault, isTypeScript } from '../shard/modules.js';
import { loadGroups, type Mountable } from './groups.js';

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

export async function loadMountables(
  paths: readonly string[],
  tsconfig: string | undefined,
): Promise<Mountable[]> {
  const modules = [...new Set(paths.filter(isFile).map((path) => realpathSync(path)))];
  const folders = paths.filter((path) => !isFile(path));
  const mountables = await loadGroups(folders, modules.filter(isTypeScript).map(dirname), tsconfig);
  for (const path of modules) mountables.push(await loadModule(path));
  return mountables;
}
