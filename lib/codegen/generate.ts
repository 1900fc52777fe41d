import { existsSync, readdirSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { EDITION, formatLock, type Lock, LOCK_FILE } from './lock.js';
import { type Changes, changesFor, isGenerated, readLocks } from './output.js';
import { Precedent } from './precedent.js';
import { fail, type Problem, shortPath } from './problems.js';
import { loadConstraints } from './read/constraints.js';
import { readGroups } from './read/groups.js';
import { loadSources, ownFiles } from './read/project.js';
import { reconcile } from './reconcile.js';
import { checkContracts } from './runtime.js';
import { findTsconfig, tsconfigCovering } from './tsconfig.js';
import { writeContract } from './write/contract.js';
import { writeClient } from './write/client.js';
import { importerFrom } from './write/imports.js';
import { writeOpenApi } from './write/openapi.js';
import { CONVERSIONS_FOLDER, PACKAGE_FOLDER, writePackage } from './write/package.js';
import { Printer } from './write/printer.js';
import { writeSchema } from './write/schema.js';
import { writeServers } from './write/server.js';

export interface GenerateOptions {
  /** Files, folders or globs. */
  readonly inputs: readonly string[];
  readonly out: string;
  /** Defaults to the nearest above the first input. */
  readonly tsconfig?: string | undefined;
  readonly packageName?: string | undefined;
  readonly fbs?: boolean | undefined;
  readonly openapi?: boolean | undefined;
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
  /** Why what stateful services have stored could no longer be read. */
  readonly storeBreaks: readonly string[];
  readonly warnings: readonly Problem[];
}

/** By name, since a user's copy of a generated file has the header too. A schema stays as long as its group. */
function formerFiles(folder: string, { mounts }: Lock, isGone: boolean): string[] {
  const modules = mounts.map(({ module }) => `${basename(module)}.ts`);
  const rest = isGone ? ['contract.ts', 'client.ts', 'schema.fbs', 'openapi.json', LOCK_FILE] : [];
  return [...modules, ...rest].map((name) => join(folder, name));
}

function formerPackageFiles(folder: string): string[] {
  if (!existsSync(folder) || !statSync(folder).isDirectory()) return [];
  const conversions = join(folder, CONVERSIONS_FOLDER);
  return [
    ...readdirSync(folder).flatMap((group) =>
      ['contract.js', 'contract.d.ts', 'client.js', 'client.d.ts'].map((name) => join(folder, group, name)),
    ),
    ...(existsSync(conversions) ? readdirSync(conversions).map((name) => join(conversions, name)) : []),
  ];
}

/** Works out what to write, and writes nothing. Throws `GenerationError`. */
export function plan(options: GenerateOptions): Plan {
  const { inputs, packageName, acceptBreaking = false } = options;
  const out = resolve(options.out);
  if (existsSync(out) && !statSync(out).isDirectory()) fail(`${options.out} is not a folder`);
  const first = existsSync(inputs[0]) ? inputs[0] : dirname(inputs[0]);
  const tsconfig =
    options.tsconfig === undefined ? findTsconfig(first) : tsconfigCovering(options.tsconfig, first);
  if (tsconfig !== undefined) options.onRead?.([resolve(tsconfig)]);
  const sources = loadSources(inputs, tsconfig);
  options.onRead?.(ownFiles(sources.program).map(({ fileName }) => fileName));
  const warnings: Problem[] = [];
  const locks = readLocks(out);
  const precedentOf = (group: string): Precedent => new Precedent(locks.get(group), acceptBreaking);
  const groups = readGroups(sources, precedentOf, warnings);
  checkContracts(groups);
  loadConstraints(groups, tsconfig && resolve(tsconfig));

  const files = new Map<string, string>();
  const breaks: string[] = [];
  const storeBreaks: string[] = [];
  for (const group of groups) {
    const folder = join(out, group.name);
    if (!locks.has(group.name) && !acceptBreaking && isGenerated(join(folder, 'contract.ts')))
      fail(
        `${shortPath(join(folder, LOCK_FILE))} is missing, so fields may move`,
        'Restore it from version control, or start anew with --accept-breaking.',
      );
    const { methods, stored } = reconcile(group, locks.get(group.name) ?? {}, acceptBreaking);
    const printer = new Printer(group);
    const importer = importerFrom(folder, sources.importsTypeScript);
    const servers = writeServers(printer, importer);
    const lock = {
      ...(precedentOf(group.name).isFirstEdition
        ? {}
        : { edition: EDITION, aliases: [...printer.aliases.values()] }),
      mounts: servers.map(({ mount }) => mount),
      methods: methods.kept,
      stored: stored.kept,
    };
    // First, so that an interrupted run leaves no contract without its lock.
    files.set(join(folder, LOCK_FILE), formatLock(lock));
    files.set(join(folder, 'contract.ts'), writeContract(printer, importer));
    files.set(join(folder, 'client.ts'), writeClient(group, importer));
    for (const { mount, text } of servers) files.set(join(folder, `${mount.module}.ts`), text);
    if (options.fbs === true) files.set(join(folder, 'schema.fbs'), writeSchema(group));
    if (options.openapi === true) files.set(join(folder, 'openapi.json'), writeOpenApi(group));
    breaks.push(...methods.breaks);
    storeBreaks.push(...stored.breaks);
  }
  const names = groups.map(({ name }) => name);
  const gone = [...locks.keys()].filter((name) => !names.includes(name));
  breaks.push(...gone.map((name) => `${name}: the group is gone`));
  const former = [...locks].flatMap(([name, lock]) =>
    gone.includes(name) && !acceptBreaking ? [] : formerFiles(join(out, name), lock, gone.includes(name)),
  );
  if (packageName !== undefined) {
    if (names.includes(PACKAGE_FOLDER))
      fail(`A group named ${PACKAGE_FOLDER} would share its folder with the package`, 'Rename the group.');
    for (const [path, text] of writePackage(packageName, groups, sources.program))
      files.set(join(out, PACKAGE_FOLDER, path), text);
    former.push(...formerPackageFiles(join(out, PACKAGE_FOLDER)));
  }
  return { groups: names, changes: changesFor(files, former), breaks, storeBreaks, warnings };
}
