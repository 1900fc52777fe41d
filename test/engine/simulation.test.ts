import assert from 'node:assert/strict';
import { it } from 'node:test';
import { runNode } from '../support/programs.js';

it('keeps every guarantee through a short run of the simulation', async (test) => {
  assert.match(
    await runNode(test, ['test/sim/main.ts', '--seeds', '25', '--only', 'faults']),
    /^25 passed, 0 failed$/m,
  );
});

it('keeps every guarantee through a short run with a store', async (test) => {
  assert.match(
    await runNode(test, ['test/sim/main.ts', '--seeds', '20', '--only', 'state']),
    /^20 passed, 0 failed$/m,
  );
});

it('keeps every guarantee through each scenario of load', async (test) => {
  assert.match(
    await runNode(test, ['test/sim/main.ts', '--seeds', '6', '--only', 'load']),
    /^6 passed, 0 failed$/m,
  );
});
