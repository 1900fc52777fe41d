import assert from 'node:assert/strict';
import { it } from 'node:test';
import { runNode } from '../support/programs.js';

for (const when of ['before', 'after']) {
  it(
    `starts, works and closes under fake timers that are installed ${when} the import`,
    { timeout: 120_000 },
    async (test) => {
      assert.equal(await runNode(test, ['test/context/under-fake-timers.ts', when]), 'closed\n');
    },
  );
}
