/** Keeps `dist` up to date for the tests that use it. That takes seconds, so other tests start without it. */
import { execSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { BUILD, filesUnder, ROOT } from './compile.js';

const STAMP = join(BUILD, 'dist.stamp');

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

export function buildDist() {
  if (existsSync(STAMP) && readFileSync(STAMP, 'utf8') === fingerprint()) return;
  // tsc leaves behind the output of a source that has moved.
  rmSync(join(ROOT, 'dist'), { recursive: true, force: true });
  rmSync(STAMP, { force: true });
  execSync('npm run --silent build', { cwd: ROOT, stdio: 'inherit' });
  writeFileSync(STAMP, fingerprint());
}

/** Changes with the build's inputs, and when something else writes or removes `dist`. */
function fingerprint() {
  const hash = createHash('sha1');
  const settings = ['package.json', 'tsconfig.json', 'tsconfig.build.json'];
  for (const file of [...settings, ...filesUnder('lib'), ...filesUnder('workers')])
    hash.update(file).update(readFileSync(join(ROOT, file)));
  const builtAt = statSync(join(ROOT, 'dist/lib/index.js'), { throwIfNoEntry: false })?.mtimeMs;
  return `${hash.digest('hex')} ${builtAt}`;
}
