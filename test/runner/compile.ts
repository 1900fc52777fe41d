/**
 * Compiles the sources to JavaScript in `build/`, without checking types. A process or a shard that loads the library
 * through tsx costs five times the CPU of one that loads it from there.
 *
 * Two things are rewritten, so that a test reads as if it ran in place:
 * - A relative path of a source, as in `new URL('./handlers.ts', import.meta.url)`, names the compiled module.
 * - `import.meta.dirname` names the folder of the source.
 */
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { SourceMap } from 'node:module';
import { dirname, join, relative } from 'node:path';
import { transform } from 'esbuild';

export const ROOT = join(import.meta.dirname, '../..');
export const BUILD = join(ROOT, 'build');

const FOLDERS = ['lib', 'workers', 'test', 'examples', 'bench'];
const tsconfigRaw = { compilerOptions: { target: 'ES2022', useDefineForClassFields: false } };

/** The files under a folder, relative to the project's root. */
export function filesUnder(folder) {
  return readdirSync(join(ROOT, folder), { recursive: true, encoding: 'utf8' })
    .map((name) => join(folder, name))
    .filter((file) => statSync(join(ROOT, file)).isFile());
}

export const compiledPath = (file) => join(BUILD, file.replace(/\.ts$/, '.js'));

export async function compileAll() {
  const sources = FOLDERS.flatMap(filesUnder);
  const outputs = new Map(
    await Promise.all(sources.map(async (file) => [compiledPath(file), await outputOf(file)])),
  );
  // The code generator looks for the library's types beside its code.
  outputs.set(join(BUILD, 'lib/index.d.ts'), Buffer.from("export * from '../../dist/lib/index.js';\n"));
  // Unchanged files are left alone, since another run may be loading them.
  for (const [path, bytes] of outputs) {
    if (existsSync(path) && readFileSync(path).equals(bytes)) continue;
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, bytes);
  }
  for (const file of FOLDERS.flatMap((folder) => filesUnder(join('build', folder))))
    if (!outputs.has(join(ROOT, file))) rmSync(join(ROOT, file));
}

async function outputOf(file) {
  return file.endsWith('.ts') ? Buffer.from((await compile(file)).code) : readFileSync(join(ROOT, file));
}

function compile(file, sourcemap = false) {
  const folder = dirname(join(ROOT, file));
  let source = readFileSync(join(ROOT, file), 'utf8');
  if (!file.startsWith('lib'))
    source = source.replace(/'(\.\.?\/[\w./-]+)\.ts'/g, (literal, path) =>
      existsSync(join(folder, `${path}.ts`)) ? `'${path}.js'` : literal,
    );
  return transform(source, {
    loader: 'ts',
    target: `node${process.versions.node}`,
    tsconfigRaw,
    keepNames: true,
    define: { 'import.meta.dirname': JSON.stringify(folder) },
    sourcefile: file,
    sourcemap,
  });
}

const PLACE = /(?:file:\/\/)?(?:\/[^\s():]*\/)?\bbuild\/([\w./-]+)\.js(?::(\d+):(\d+))?/g;
const sourceMaps = new Map();

/**
 * Replaces each place in `build/` that a report names with the place in the source. Node's `--enable-source-maps`
 * would slow every thread, and would send a shard that reads a stack trace for its contract back to tsx.
 */
export async function withSourcePlaces(text) {
  for (const [place, module, line, column] of text.matchAll(PLACE)) {
    const file = `${module}.ts`;
    if (!existsSync(join(ROOT, file))) continue;
    let source = relative(process.cwd(), join(ROOT, file));
    if (line !== undefined) {
      if (!sourceMaps.has(file))
        sourceMaps.set(file, new SourceMap(JSON.parse((await compile(file, true)).map)));
      const { originalLine = 0, originalColumn = 0 } = sourceMaps.get(file).findEntry(line - 1, column - 1);
      source += `:${originalLine + 1}:${originalColumn + 1}`;
    }
    text = text.replace(place, source);
  }
  return text;
}
