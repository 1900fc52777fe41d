// Joins what tsc made of lib/browser.ts into the package's `browser` export. It does the two things that a user's
// bundler cannot know to be safe, and leaves whitespace and the names of functions to that bundler.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import ts from 'typescript';

const ROOT = join(import.meta.dirname, '..');

// What specialise.ts comes to where it may not evaluate code.
const INTERPRETED = `
  import { rootedAt } from './slot.js';
  import { interpretTable } from './table.js';
  export const forbidEval = () => {};
  export const tableCodec = interpretTable;
  export const rootCodec = (table) => rootedAt(interpretTable(table));`;

/** @type {import('esbuild').BuildOptions} */
const OPTIONS = {
  absWorkingDir: ROOT,
  entryPoints: ['dist/lib/browser.js'],
  outfile: 'dist/browser.js',
  bundle: true,
  format: 'esm',
  target: 'es2022',
  // Classes from flatc import it too, and a page needs one copy.
  external: ['flatbuffers'],
  plugins: [
    {
      name: 'interpreted',
      setup: (bundler) =>
        bundler.onLoad({ filter: /flat[\\/]specialise\.js$/ }, () => ({ contents: INTERPRETED })),
    },
  ],
};

/**
 * Visits every node.
 * @param {ts.Node} node
 * @param {(node: ts.Node) => void} visit
 */
function walk(node, visit) {
  visit(node);
  ts.forEachChild(node, (child) => walk(child, visit));
}

/**
 * The names that some class declares as private or protected.
 * @param {string[]} paths
 */
function privateNames(paths) {
  /** @type {Set<string>} */
  const names = new Set();
  /** @type {Set<string>} */
  const published = new Set();
  for (const path of paths) {
    walk(ts.createSourceFile(path, readFileSync(path, 'utf8'), ts.ScriptTarget.Latest, true), (node) => {
      const isMember = ts.isClassElement(node) || ts.isParameterPropertyDeclaration(node, node.parent);
      if (!isMember || node.name === undefined || !ts.isIdentifier(node.name)) return;
      const hidden = ts.getCombinedModifierFlags(node) & ts.ModifierFlags.NonPublicAccessibilityModifier;
      (hidden ? names : published).add(node.name.text);
    });
  }
  return [...names].filter((name) => name !== 'constructor' && !published.has(name));
}

/**
 * The names that the code may use on any other object than `this`: after a dot, as a key or as a string.
 * @param {string} code
 */
function foreignNames(code) {
  /** @type {Set<string>} */
  const names = new Set();
  /** @param {ts.Node | undefined} node */
  const isThis = (node) => node?.kind === ts.SyntaxKind.ThisKeyword;
  walk(ts.createSourceFile('bundle.js', code, ts.ScriptTarget.Latest, true), (node) => {
    if (ts.isStringLiteralLike(node)) {
      names.add(node.text);
    } else if (ts.isPropertyAccessExpression(node)) {
      if (!isThis(node.expression)) names.add(node.name.text);
    } else if (ts.isObjectLiteralExpression(node)) {
      for (const { name } of node.properties) if (name) names.add(name.getText());
    } else if (ts.isObjectBindingPattern(node)) {
      if (ts.isVariableDeclaration(node.parent) && isThis(node.parent.initializer)) return;
      for (const { propertyName, name } of node.elements) names.add((propertyName ?? name).getText());
    }
  });
  return names;
}

const draft = await build({ ...OPTIONS, write: false, metafile: true });
const sources = Object.keys(draft.metafile.inputs).map((path) =>
  join(ROOT, path.replace(/^dist\/(.*)\.js$/, '$1.ts')),
);
// esbuild renames a property by its name alone, so the name must be private wherever it occurs.
const foreign = foreignNames(draft.outputFiles[0].text);
const renamed = privateNames(sources).filter((name) => !foreign.has(name));
await build({ ...OPTIONS, mangleProps: new RegExp(`^(${renamed.join('|')})$`) });
