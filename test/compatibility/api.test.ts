import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { it } from 'node:test';
import { ROOT } from '../support/programs.js';
import { apiReport } from './api-report.js';

const REPORT = join(ROOT, 'api-report.txt');

/** The lines that are removed and added, each with its number in its own text. */
function diff(before, after) {
  const [old, now] = [before, after].map((text) => text.split('\n'));
  // The length of the longest common subsequence of each pair of tails.
  const common = Array.from({ length: old.length + 1 }, () => new Uint32Array(now.length + 1));
  for (let a = old.length - 1; a >= 0; a--) {
    for (let b = now.length - 1; b >= 0; b--)
      common[a][b] =
        old[a] === now[b] ? common[a + 1][b + 1] + 1 : Math.max(common[a + 1][b], common[a][b + 1]);
  }
  const changes = [];
  for (let a = 0, b = 0; a < old.length || b < now.length;) {
    if (old[a] === now[b]) [a, b] = [a + 1, b + 1];
    else if (b === now.length || (a < old.length && common[a + 1][b] >= common[a][b + 1]))
      changes.push(`- ${a + 1}: ${old[a++]}`);
    else changes.push(`+ ${b + 1}: ${now[b++]}`);
  }
  return changes;
}

it('has the public API that api-report.txt announces', () => {
  const report = apiReport();
  if (process.env.UPDATE_API === '1') return writeFileSync(REPORT, report);
  const changes = diff(readFileSync(REPORT, 'utf8').replaceAll('\r\n', '\n'), report);
  assert(
    changes.length === 0,
    `The public API differs from api-report.txt:\n\n${changes.join('\n')}\n\n` +
      'If that is meant, update the report and commit it: UPDATE_API=1 npm test -- compatibility/api',
  );
});

it('shows just the lines that differ', () => {
  assert.deepEqual(diff('a\nb\nc\nd', 'a\nB\nc\nd\ne'), ['- 2: b', '+ 2: B', '+ 5: e']);
  assert.deepEqual(diff('a\nb', 'a'), ['- 2: b']);
});
