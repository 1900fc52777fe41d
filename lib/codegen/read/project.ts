import { existsSync, readdirSync, statSync } from 'node:fs';
import { extname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Project, ts } from 'ts-morph';
import { compareText } from '../model.js';
import { fail, GenerationError, type Place, shortPath } from '../problems.js';
import { parseTsconfig } from '../tsconfig.js';
import { GENERATED } from '../write/text.js';
import { optionsFrom, WITHOUT_TSCONFIG } from './options.js';

export interface Sources {
  readonly program: ts.Program;
  /** Those that the user named, in a fixed order. */
  readonly files: readonly ts.SourceFile[];
  /** Whether their tsconfig lets an import end in `.ts`, which is all that Node's own type stripping finds. */
  readonly importsTypeScript: boolean;
}

/** Where this copy of the package has its types. */
export const OWN_TYPES = fileURLToPath(
  new URL(extname(import.meta.url) === '.ts' ? '../../index.ts' : '../../index.d.ts', import.meta.url),
);

// In a checkout, the generator may run from the sources while the user's import leads to the build.
const OWN_ROOT = resolve(OWN_TYPES, OWN_TYPES.endsWith('.d.ts') ? '../../..' : '../..');
const OWN_FOLDERS = [join(OWN_ROOT, 'lib/'), join(OWN_ROOT, 'dist/lib/')];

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

/** Whether it is a declaration file that no import leads to, because what it declares is global. */
function isAmbient(path: string): boolean {
  const text = /\.d\.[cm]?ts$/.test(path) ? ts.sys.readFile(path) : undefined;
  return (
    text !== undefined && (/\bdeclare\s+(global|module)\b/.test(text) || !/^(import|export)\b/m.test(text))
  );
}

/** Reads files as the compiler does, which takes UTF-16 too. ts-morph takes each for UTF-8. */
function newProject(compilerOptions: ts.CompilerOptions): Project {
  const disk = new Project({ skipLoadingLibFiles: true }).getFileSystem();
  const readFileSync = (path: string): string => ts.sys.readFile(path) ?? disk.readFileSync(path);
  const fileSystem = Object.assign(Object.create(disk) as typeof disk, { readFileSync });
  return new Project({ compilerOptions, fileSystem });
}

function openProject(tsconfig: string | undefined): Project {
  if (tsconfig === undefined) return newProject(WITHOUT_TSCONFIG);
  const parsed = parseTsconfig(ts, tsconfig, (diagnostic) =>
    failOn([diagnostic], `${shortPath(tsconfig)} cannot be read: `),
  )!;
  const [options, diagnostics] = optionsFrom(parsed);
  failOn(diagnostics, `${shortPath(tsconfig)}: `);
  const project = newProject(options);
  for (const path of parsed.fileNames.filter(isAmbient)) project.addSourceFileAtPath(path);
  return project;
}

/** Not by a glob, to which the brackets in a folder's name would mean something. */
function sourcesUnder(folder: string, allowJs: boolean): string[] {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    if (entry.name === 'node_modules' || entry.name.startsWith('.')) return [];
    const path = join(folder, entry.name);
    if (entry.isDirectory()) return sourcesUnder(path, allowJs);
    // JavaScript beside TypeScript of its name is the compiler's output.
    const isScript = allowJs && /\.([cm]?js|jsx)$/.test(path) && !existsSync(path.replace(/j(sx?)$/, 't$1'));
    return (isScript || /\.([cm]?ts|tsx)$/.test(path)) && existsSync(path) ? [path] : [];
  });
}

/** @param inputs Files, folders or globs. */
export function loadSources(inputs: readonly string[], tsconfig: string | undefined): Sources {
  const project = openProject(tsconfig);
  const options = project.getCompilerOptions();
  const paths = inputs.flatMap((input) => {
    const kind = statSync(input, { throwIfNoEntry: false });
    const added =
      kind === undefined
        ? project.addSourceFilesAtPaths([input, '!**/node_modules/**'])
        : (kind.isDirectory()
            ? sourcesUnder(input, (options.allowJs ?? options.checkJs) === true)
            : [input]
          ).map((path) => project.addSourceFileAtPath(path));
    const found = added.map((file) => file.getFilePath());
    return found.length > 0 ? found : fail(`There is no TypeScript file at ${input}`);
  });
  // Globs find files in any order, and the checker orders a union by when it first met each member.
  const sorted = [...new Set(paths)].sort(compareText);
  if (
    ts.resolveModuleName('shardrpc', sorted[0], options, project.getModuleResolutionHost()).resolvedModule ===
    undefined
  ) {
    project.compilerOptions.set({
      paths: {
        ...options.paths,
        shardrpc: [OWN_TYPES],
        'shardrpc/*': [OWN_TYPES.replace(/index(?=(\.d)?\.ts$)/, '*')],
      },
    });
  }
  project.resolveSourceFileDependencies();
  const program = project.getProgram().compilerObject;
  const files = sorted.map(
    (path) => program.getSourceFile(path) ?? fail(`${shortPath(path)} is not a TypeScript file`),
  );
  failOn(ownFiles(program).flatMap((file) => program.getSyntacticDiagnostics(file)));
  const importsTypeScript =
    tsconfig !== undefined &&
    Boolean(options.allowImportingTsExtensions || options.rewriteRelativeImportExtensions);
  return { program, files: files.filter((file) => !isGeneratedSource(file)), importsTypeScript };
}

export function isGeneratedSource({ text }: ts.SourceFile): boolean {
  return text.slice(0, 100).includes(GENERATED);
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
