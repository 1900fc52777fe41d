import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { plan } from '../../lib/codegen/generate.js';
import { apply } from '../../lib/codegen/output.js';
import { scratchFolder } from '../support/harness.js';
import { ROOT } from '../support/programs.js';
import '../support/typescript.js';

export const CLI = join(ROOT, 'dist/lib/cli/main.js');

/** A user's project that generates from `src` into `out`. Its few declarations make it quick to load. */
export function newProject(test) {
  const root = scratchFolder(test);
  const path = (name) => join(root, name);
  const project = {
    path,
    read: (name) => readFileSync(path(name), 'utf8'),
    write(name, text) {
      mkdirSync(dirname(path(name)), { recursive: true });
      writeFileSync(path(name), text);
    },
    plan: (options = {}) => plan({ inputs: [path('src')], out: path('out'), ...options }),
    generate(source, options = {}) {
      project.write('src/api.ts', source);
      const planned = project.plan(options);
      apply(planned.changes);
      return planned;
    },
    load: (name) => import(pathToFileURL(path(name)).href),
  };
  const compilerOptions = { strict: true, module: 'nodenext', lib: ['es2018'], types: [] };
  project.write('tsconfig.json', JSON.stringify({ compilerOptions }));
  project.write('package.json', '{ "type": "module" }');
  mkdirSync(path('node_modules'));
  symlinkSync(ROOT, path('node_modules/shardrpc'), 'junction');
  return project;
}

/** Marks each of these functions, given from its name to its result type. */
export const marked = (group, ...heads) =>
  heads.map((head) => `/** @rpc ${group} */\nexport function ${head} { throw new Error(); }\n`).join('');
