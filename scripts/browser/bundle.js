// Makes the package's `browser` export. It does what a user's bundler cannot know to be safe, and leaves whitespace
// and the names of functions to that bundler.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { transform } from 'esbuild';
import { minify } from 'terser';
import { internalNames } from './internal-names.js';
import { joinModules } from './join-modules.js';
import { shortNames } from './short-names.js';
import { withoutUnusedMembers } from './unused-members.js';

const ROOT = join(import.meta.dirname, '../..');

const joined = await joinModules(ROOT);
const sources = joined.modules
  // The bundle has a stand-in for it.
  .filter((path) => !path.endsWith('specialise.js'))
  .map((path) => join(ROOT, path.replace(/^dist\/(.*)\.js$/, '$1.ts')));
const internal = internalNames(
  join(ROOT, 'tsconfig.json'),
  join(ROOT, 'lib/browser.ts'),
  sources,
  joined.code,
);

const { code = '' } = await minify(withoutUnusedMembers(joined.code, [...internal.keys()]), {
  module: true,
  ecma: 2020,
  // A function that is moved to its one caller has unusual names for its variables, which compresses worse.
  compress: { passes: 3, pure_getters: true, reduce_funcs: false, sequences: false },
  mangle: false,
});
const mangleCache = shortNames(code, internal);
const mangleProps = new RegExp(`^(${Object.keys(mangleCache).join('|')})$`);
writeFileSync(join(ROOT, 'dist/browser.js'), (await transform(code, { mangleCache, mangleProps })).code);
