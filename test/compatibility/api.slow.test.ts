import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { it } from 'node:test';
import { apiLosses } from './api-losses.js';
import { describeReleases, TODAY } from './releases.js';

/**
 * Signatures that are written differently today, and still take every released use, which a comparison of syntax
 * cannot tell. Each is a path as the failure prints it, with a comment that says why nothing is lost.
 */
const REWRITTEN = [
  // It resolves to `Listening`, which has the released `address`, and `setTls` besides.
  'Server.listen',
  // Each has one more type parameter, for the place of the shard key. Its default is the released type.
  'method',
  'Method',
  'MethodOptions',
  'MethodOptions.shardBy',
  // A handler gets an optional field as present only if its type never gives undefined, which takes a `t.schema`.
  't.struct',
  // Its second parameter has become optional.
  't.oneOf',
];

const reportOf = ({ folder }) => readFileSync(join(folder, 'api-report.txt'), 'utf8');

// api.test.ts checks that today's report describes today's package.
await describeReleases('api-report.txt', (release) => {
  it('has lost no name, signature or flag', () => {
    const lost = apiLosses(reportOf(release), reportOf(TODAY)).filter((path) => !REWRITTEN.includes(path));
    assert.deepEqual(lost, []);
  });
});
