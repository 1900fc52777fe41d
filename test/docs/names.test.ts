import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { it } from 'node:test';
import { ROOT } from '../support/programs.js';
import { read, readPages, tokensOf } from './pages.js';

const unlinked = (index: string, paths: string[]): string[] => {
  const linked = tokensOf(read(index), 'link').map(({ href }) => href);
  return paths.filter((path) => !linked.includes(path));
};

it('the API page lists every name of every entry point', async () => {
  const [index] = tokensOf(read('docs/reference/api.md'), 'table');
  const listed = index.rows.flatMap(([, names]) => tokensOf(names.text, 'codespan').map(({ text }) => text));
  const entries = Object.keys(JSON.parse(read('package.json')).exports).filter(
    (path) => !/\.(json|fbs)$/.test(path),
  );
  const modules = await Promise.all(entries.map((path) => import(`shardrpc${path.slice(1)}`)));
  assert.deepEqual(new Set(listed), new Set(modules.flatMap(Object.keys)));
});

it("the manual's index lists every page", () => {
  const pages = readPages().flatMap(({ path }) => /^docs\/(?!README)(.*)/.exec(path)?.[1] ?? []);
  assert.deepEqual(unlinked('docs/README.md', pages), []);
});

it("the examples' index lists every example", () => {
  const folders = readdirSync(join(ROOT, 'examples')).filter((name) => name !== 'README.md');
  assert.deepEqual(unlinked('examples/README.md', folders), []);
});
