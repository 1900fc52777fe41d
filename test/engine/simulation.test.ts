import assert from 'node:assert/strict';
import { it } from 'node:test';
import { runNode } from '../support/programs.js';

it('keeps every guarantee through a short run of the simulation', async (test) => {
  assert.match(await runNode(test, ['test/sim/main.ts', '--seeds', '25']), /^25 passed, 0 failed$/m);
});
