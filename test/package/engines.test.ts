import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { it } from 'node:test';

it('admits only the Nodes that can require an ES module without a flag', () => {
  const { engines } = JSON.parse(readFileSync(join(import.meta.dirname, '../../package.json'), 'utf8'));
  // Node 21, and 22 before 22.12, cannot.
  assert.equal(engines.node, '^20.19.0 || >=22.12.0');
});
