/** Finds the tsconfig that applies to a path. `serve` uses it too, and so it loads the compiler only if it must. */
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, resolve, sep } from 'node:path';
import type { ts } from 'ts-morph';
import { readText } from './output.js';

type Compiler = typeof ts;

export function parseTsconfig(
  compiler: Compiler,
  path: string,
  onUnreadable: (diagnostic: ts.Diagnostic) => void = () => {},
): ts.ParsedCommandLine | undefined {
  const host = { ...compiler.sys, onUnRecoverableConfigFileDiagnostic: onUnreadable };
  return compiler.getParsedCommandLineOfConfigFile(resolve(path), undefined, host);
}

function installedCompiler(): Compiler | undefined {
  try {
    return (createRequire(import.meta.url)('ts-morph') as { ts: Compiler }).ts;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'MODULE_NOT_FOUND') return undefined;
    throw error;
  }
}

/** The files of a project, and of each that it refers to, by their configs. */
function projectsFrom(compiler: Compiler, root: string): Map<string, string[]> {
  const projects = new Map<string, string[]>([[root, []]]);
  for (const config of projects.keys()) {
    const { fileNames = [], projectReferences = [] } = parseTsconfig(compiler, config) ?? {};
    projects.set(
      config,
      fileNames.map((name) => resolve(name)),
    );
    for (const reference of projectReferences) {
      const path = resolve(compiler.resolveProjectReferencePath(reference));
      if (!projects.has(path)) projects.set(path, []);
    }
  }
  return projects;
}

/** The project with the most files at the path, or failing that, in the nearest folder above it that has any. */
function projectAt(projects: ReadonlyMap<string, readonly string[]>, path: string): string | undefined {
  const counts = [...projects.values()].map(
    (files) => files.filter((file) => file === path || file.startsWith(path + sep)).length,
  );
  const most = Math.max(...counts);
  if (most > 0) return [...projects.keys()][counts.indexOf(most)];
  return path === dirname(path) ? undefined : projectAt(projects, dirname(path));
}

/** The config itself, unless it leaves the path to a project that it refers to, as a solution-style one does. */
export function tsconfigCovering(config: string, path: string): string {
  const compiler =
    existsSync(config) && readText(config)!.includes('"references"') ? installedCompiler() : undefined;
  return (compiler && projectAt(projectsFrom(compiler, resolve(config)), resolve(path))) ?? config;
}

/** Starts from the nearest at or above a path. */
export function findTsconfig(from: string): string | undefined {
  for (let folder = resolve(from); ; folder = dirname(folder)) {
    const config = join(folder, 'tsconfig.json');
    if (existsSync(config)) return tsconfigCovering(config, from);
    if (folder === dirname(folder)) return undefined;
  }
}
