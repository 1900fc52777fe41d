/** Keeps `dist` up to date for the tests that use it. That takes seconds, so other tests start without it. */
import { execSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, lstatSync, readFileSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { BUILD, filesUnder, ROOT } from './compile.js';

const STAMP = join(BUILD, 'dist.stamp');
const DIST = join(ROOT, 'dist');
const LINK = join(BUILD, 'dist');
const BUILD_INFO = 'build/dist.tsbuildinfo';
const SETTINGS = ['package.json', 'tsconfig.json', 'tsconfig.build.json'];

/** The examples and the benchmark import the package by its name, and the generator reads its declarations. */
const USES_DIST = /\bdist\b|['/]shardrpc['/]|\b(examples|bench|codegen)\//;

/** Whether one of these tests, or a module of `test/` that it imports, uses the built package. */
export function needDist(tests) {
  const files = new Set(tests);
  for (const file of files) {
    const text = readFileSync(join(ROOT, file), 'utf8');
    if (USES_DIST.test(text)) return true;
    for (const [, path] of text.matchAll(/'(\.\.?\/[\w./-]+)\.[jt]s'/g)) {
      const module = join(dirname(file), `${path}.ts`);
      if (module.startsWith('test') && existsSync(join(ROOT, module))) files.add(module);
    }
  }
  return false;
}

/** Builds without checking types, which `npm run typecheck` does, and only what has changed if it can. */
export function buildDist() {
  // A compiled test that names `dist` by a relative URL looks for it here.
  if (!lstatSync(LINK, { throwIfNoEntry: false })) symlinkSync(DIST, LINK, 'junction');
  const sources = ['lib', 'workers'].flatMap(filesUnder);
  const text = hashOf([...SETTINGS, ...sources].map((file) => readFileSync(join(ROOT, file))));
  // Changes when a source comes or goes, and when something else writes or removes `dist`.
  const layout = () =>
    hashOf([...sources, `${statSync(join(DIST, 'lib/index.js'), { throwIfNoEntry: false })?.mtimeMs}`]);
  const [lastText, lastLayout] = existsSync(STAMP) ? readFileSync(STAMP, 'utf8').split(' ') : [];
  if (layout() !== lastLayout) {
    // tsc leaves behind the output of a source that has moved, and trusts its own record of what it wrote.
    for (const path of [DIST, join(ROOT, BUILD_INFO)]) rmSync(path, { recursive: true, force: true });
  } else if (text === lastText) return;
  rmSync(STAMP, { force: true });
  const flags = `--noCheck --incremental --tsBuildInfoFile ${BUILD_INFO}`;
  execSync(`npm run --silent build -- ${flags}`, { cwd: ROOT, stdio: 'inherit' });
  writeFileSync(STAMP, `${text} ${layout()}`);
}

function hashOf(parts) {
  return parts.reduce((hash, part) => hash.update(part), createHash('sha1')).digest('hex');
}
