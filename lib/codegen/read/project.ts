import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { extname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Project, ts } from 'ts-morph';
import { messageOf } from '../../contract/errors.js';
import { compareText } from '../model.js';
import { fail, GenerationError, type Place, shortPath } from '../problems.js';
import { GENERATED } from '../write/text.js';

export interface Sources {
  readonly program: ts.Program;
  /** Those that the user named, in a fixed order. */
  readonly files: readonly ts.SourceFile[];
}

/** Where this copy of the package has its types. */
export const OWN_TYPES = fileURLToPath(
  new URL(extname(import.meta.url) === '.ts' ? '../../index.ts' : '../../index.d.ts', import.meta.url),
);

// In a checkout, the generator may run from the sources while the user's import leads to the build.
const OWN_ROOT = resolve(OWN_TYPES, OWN_TYPES.endsWith('.d.ts') ? '../../..' : '../..');
const OWN_FOLDERS = [join(OWN_ROOT, 'lib/'), join(OWN_ROOT, 'dist/lib/')];

const DEFAULTS: ts.CompilerOptions = {
  target: ts.ScriptTarget.ESNext,
  module: ts.ModuleKind.ESNext,
  moduleResolution: ts.ModuleResolutionKind.Bundler,
  allowImportingTsExtensions: true,
  types: ['node'],
};
// "No inputs were found": the files come from the command line.
const NO_INPUTS = [18002, 18003];

export function placeAt(file: ts.SourceFile, position: number): Place {
  const { line, character } = file.getLineAndCharacterOfPosition(position);
  return { file: file.fileName, line: line + 1, column: character + 1 };
}

export function placeOf(node: ts.Node): Place {
  return placeAt(node.getSourceFile(), node.getStart());
}

export function failOn(diagnostics: readonly ts.Diagnostic[], prefix = ''): void {
  if (diagnostics.length === 0) return;
  throw new GenerationError(
    diagnostics.map(({ file, start = 0, messageText }) => ({
      place: file && placeAt(file, start),
      message: prefix + ts.flattenDiagnosticMessageText(messageText, ' '),
    })),
  );
}

/** The declaration files of a project that no import leads to, because what they declare is global. */
function ambientFiles(tsconfig: string): string[] {
  const host = { ...ts.sys, onUnRecoverableConfigFileDiagnostic: () => {} };
  const { fileNames = [] } = ts.getParsedCommandLineOfConfigFile(resolve(tsconfig), undefined, host) ?? {};
  return fileNames.filter((path) => {
    if (!/\.d\.[cm]?ts$/.test(path) || !existsSync(path)) return false;
    const text = readFileSync(path, 'utf8');
    return /\bdeclare\s+(global|module)\b/.test(text) || !/^\uFEFF?(import|export)\b/m.test(text);
  });
}

function openProject(tsconfig: string | undefined): Project {
  // Without strictNullChecks the checker drops every null and undefined, and they would not be allowed across.
  const forced = { strictNullChecks: true, noEmit: true };
  if (tsconfig === undefined) return new Project({ compilerOptions: { ...DEFAULTS, ...forced } });
  let project: Project;
  try {
    project = new Project({
      tsConfigFilePath: tsconfig,
      skipAddingFilesFromTsConfig: true,
      compilerOptions: forced,
    });
  } catch (error) {
    return fail(`${shortPath(tsconfig)} cannot be read: ${messageOf(error)}`);
  }
  const diagnostics = project.getConfigFileParsingDiagnostics().map((each) => each.compilerObject);
  failOn(
    diagnostics.filter(({ code }) => !NO_INPUTS.includes(code)),
    `${shortPath(tsconfig)}: `,
  );
  // Before TypeScript 6, Node's types were loaded unasked, and projects rely on that for Buffer.
  if (project.getCompilerOptions().types === undefined) project.compilerOptions.set({ types: ['node'] });
  for (const path of ambientFiles(tsconfig)) project.addSourceFileAtPath(path);
  return project;
}

/** Not by a glob, to which the brackets in a folder's name would mean something. */
function sourcesUnder(folder: string): string[] {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    if (entry.name === 'node_modules' || entry.name.startsWith('.')) return [];
    const path = join(folder, entry.name);
    if (entry.isDirectory()) return sourcesUnder(path);
    return /\.([cm]?ts|tsx)$/.test(path) && existsSync(path) ? [path] : [];
  });
}

/** @param inputs Files, folders or globs. */
export function loadSources(inputs: readonly string[], tsconfig: string | undefined): Sources {
  const project = openProject(tsconfig);
  const paths = inputs.flatMap((input) => {
    const kind = statSync(input, { throwIfNoEntry: false });
    const added =
      kind === undefined
        ? project.addSourceFilesAtPaths([input, '!**/node_modules/**'])
        : (kind.isDirectory() ? sourcesUnder(input) : [input]).map((path) =>
            project.addSourceFileAtPath(path),
          );
    const found = added.map((file) => file.getFilePath());
    return found.length > 0 ? found : fail(`There is no TypeScript file at ${input}`);
  });
  // Globs find files in any order, and the checker orders a union by when it first met each member.
  const sorted = [...new Set(paths)].sort(compareText);
  const options = project.getCompilerOptions();
  if (
    ts.resolveModuleName('shardrpc', sorted[0], options, project.getModuleResolutionHost()).resolvedModule ===
    undefined
  ) {
    project.compilerOptions.set({ paths: { ...options.paths, shardrpc: [OWN_TYPES] } });
  }
  project.resolveSourceFileDependencies();
  const program = project.getProgram().compilerObject;
  const files = sorted.map(
    (path) => program.getSourceFile(path) ?? fail(`${shortPath(path)} is not a TypeScript file`),
  );
  failOn(ownFiles(program).flatMap((file) => program.getSyntacticDiagnostics(file)));
  return { program, files: files.filter((file) => !file.text.slice(0, 100).includes(GENERATED)) };
}

/** The user's own, as against libraries. */
export function ownFiles(program: ts.Program): ts.SourceFile[] {
  const files = program.getSourceFiles().filter((file) => !isLibrary(file));
  return files.sort((a, b) => compareText(a.fileName, b.fileName));
}

export function isLibrary({ fileName }: ts.SourceFile): boolean {
  return (
    fileName.includes('/node_modules/') || OWN_FOLDERS.some((folder) => resolve(fileName).startsWith(folder))
  );
}
