import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { it } from 'node:test';

const read = (file) => readFileSync(join(import.meta.dirname, '..', file), 'utf8');
const TEST_NAME = /\b(?:it|test)\(\s*(['"`])(.*?)\1/g;

it('finds every test that the table of known faults names', () => {
  const rows = read('known-faults/README.md')
    .split('\n')
    .filter((line) => line.startsWith('|'))
    .slice(2);
  assert(rows.length > 0);
  for (const row of rows) {
    const [, , file, name] = row.split('|').map((cell) => cell.trim().replaceAll('`', ''));
    const names = [...read(file).matchAll(TEST_NAME)].map((match) => match[2]);
    assert(name !== '' && names.some((each) => each.includes(name)), `${file} has no test "${name}"`);
  }
});
