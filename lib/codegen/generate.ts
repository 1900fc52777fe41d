import { existsSync, statSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { formatLock, LOCK_FILE, lockOf, reconcile } from './lock.js';
import { type Changes, changesFor, readLocks } from './output.js';
import { fail, type Problem } from './problems.js';
import { readGroups } from './read/groups.js';
import { loadSources, ownFiles } from './read/project.js';
import { checkContracts } from './runtime.js';
import { findTsconfig } from './tsconfig.js';
import { writeContract } from './write/contract.js';
import { writeClient, writeServers } from './write/modules.js';
import { type ClientSources, PACKAGE_FOLDER, writePackage } from './write/package.js';
import { Printer } from './write/printer.js';
import { writeSchema } from './write/schema.js';

export interface GenerateOptions {
  /** Files, folders or globs. */
  readonly inputs: readonly string[];
  readonly out: string;
  /** Defaults to the nearest above the first input. */
  readonly tsconfig?: string | undefined;
  readonly packageName?: string | undefined;
  readonly fbs?: boolean | undefined;
  /** Takes the present contracts as those that clients have. */
  readonly acceptBreaking?: boolean | undefined;
  /** Hears which files the result depends on, also when it then fails. */
  readonly onRead?: (paths: readonly string[]) => void;
}

export interface Plan {
  readonly groups: readonly string[];
  readonly changes: Changes;
  /** Why deployed clients would stop working. */
  readonly breaks: readonly string[];
  readonly warnings: readonly Problem[];
}

/** Works out what to write, and writes nothing. Throws `GenerationError`. */
export function plan(options: GenerateOptions): Plan {
  const { inputs, packageName, acceptBreaking = false } = options;
  const out = resolve(options.out);
  if (existsSync(out) && !statSync(out).isDirectory()) fail(`${options.out} is not a folder`);
  const tsconfig = options.tsconfig ?? findTsconfig(existsSync(inputs[0]) ? inputs[0] : dirname(inputs[0]));
  if (tsconfig !== undefined) options.onRead?.([resolve(tsconfig)]);
  const sources = loadSources(inputs, tsconfig);
  options.onRead?.(ownFiles(sources.program).map(({ fileName }) => fileName));
  const warnings: Problem[] = [];
  const groups = readGroups(sources, warnings);
  checkContracts(groups);

  const locks = readLocks(out);
  const files = new Map<string, string>();
  const clients: ClientSources[] = [];
  const breaks: string[] = [];
  for (const group of groups) {
    const folder = join(out, group.name);
    const record = reconcile(group, locks.get(group.name)?.methods ?? {}, acceptBreaking);
    const printer = new Printer(group);
    const [contract, client, servers] = [
      writeContract(printer),
      writeClient(printer),
      writeServers(printer, folder),
    ];
    const mounts = servers.map(({ contract, module, shards }) => ({ contract, module, shards }));
    files.set(join(folder, 'contract.ts'), contract).set(join(folder, 'client.ts'), client);
    for (const { module, text } of servers) files.set(join(folder, `${module}.ts`), text);
    if (options.fbs === true) files.set(join(folder, 'schema.fbs'), writeSchema(group));
    files.set(join(folder, LOCK_FILE), formatLock(lockOf(mounts, record.methods)));
    clients.push({ group: group.name, contract, client });
    breaks.push(...record.breaks);
  }
  const names = groups.map(({ name }) => name);
  const gone = [...locks.keys()].filter((name) => !names.includes(name));
  breaks.push(...gone.map((name) => `${name}: the group is gone`));
  const folders = [...names, ...(acceptBreaking ? gone : [])].map((name) => join(out, name));
  if (packageName !== undefined) {
    if (names.includes(PACKAGE_FOLDER))
      fail(`A group named ${PACKAGE_FOLDER} would share its folder with the package`, 'Rename the group.');
    for (const [path, text] of writePackage(packageName, clients))
      files.set(join(out, PACKAGE_FOLDER, path), text);
    folders.push(join(out, PACKAGE_FOLDER));
  }
  // A schema stays when --fbs is left out for once, unless its whole group goes.
  const isObsolete = (path: string): boolean =>
    /\.(d\.ts|js)$/.test(path)
      ? path.startsWith(join(out, PACKAGE_FOLDER, '/'))
      : !path.endsWith('.fbs') || !files.has(join(dirname(path), LOCK_FILE));
  return { groups: names, changes: changesFor(files, folders, isObsolete), breaks, warnings };
}
