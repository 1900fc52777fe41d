import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { it } from 'node:test';
import { ROOT } from '../support/programs.js';
import { tokensOf } from './pages.js';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');

it('the API page lists every name of every entry point', async () => {
  const [index] = tokensOf(read('docs/reference/api.md'), 'table');
  const listed = index.rows.flatMap(([, names]) => tokensOf(names.text, 'codespan').map(({ text }) => text));
  const entries = Object.keys(JSON.parse(read('package.json')).exports).filter(
    (path) => !/\.(json|fbs)$/.test(path),
  );
  const modules = await Promise.all(entries.map((path) => import(`shardrpc${path.slice(1)}`)));
  assert.deepEqual(new Set(listed), new Set(modules.flatMap(Object.keys)));
});
