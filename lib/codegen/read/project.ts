import { statSync } from 'node:fs';
import { dirname, extname, join, resolve } from 'node:path';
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
  return project;
}

/** @param inputs Files, folders or globs. */
export function loadSources(inputs: readonly string[], tsconfig: string | undefined): Sources {
  const project = openProject(tsconfig);
  const paths = inputs.flatMap((input) => {
    const kind = statSync(input, { throwIfNoEntry: false });
    if (kind?.isFile() === true) return [project.addSourceFileAtPath(input).getFilePath()];
    const pattern =
      kind === undefined
        ? input
        : `${resolve(input)
            .replaceAll('\\', '/')
            .replace(/[()[\]{}*?!]/g, '\\$&')}/**/*.{ts,mts,cts,tsx}`;
    const found = project
      .addSourceFilesAtPaths([pattern, '!**/node_modules/**'])
      .map((file) => file.getFilePath());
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
  return fileName.includes('/node_modules/') || resolve(fileName).startsWith(join(dirname(OWN_TYPES), '/'));
}
