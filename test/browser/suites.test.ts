import assert from 'node:assert/strict';
import { it } from 'node:test';
import { startNode } from '../support/programs.js';

// The browser client has an engine of its own, and is held to the same tests as the one in Node.
const SUITES = {
  clients: ['callee', 'endings', 'interceptors', 'wire'],
  codec: ['bad-values'],
  contract: ['compatibility'],
  engine: [
    'at-most-once',
    'back-pressure',
    'calls',
    'large-payloads',
    'registration',
    'sessions',
    'shards',
    'shutdown',
  ],
  'known-faults': ['endings', 'restart'],
  objects: ['basics', 'failures', 'reach', 'references', 'streams'],
  observability: ['events'],
  security: ['authentication'],
  transport: ['suite'],
};

for (const [folder, files] of Object.entries(SUITES)) {
  for (const file of files) {
    it(`passes ${folder}/${file} with the browser export`, async (test) => {
      const args = ['--test-reporter=tap', 'test/browser/as-page.ts', `test/${folder}/${file}.test.ts`];
      // Without the runner's variable, the child reports in text.
      const program = startNode(test, args, { NODE_TEST_CONTEXT: undefined });
      assert.equal(await program.exit, 0, program.stdout + program.stderr);
      assert.match(program.stdout, /^# pass [1-9]/m);
    });
  }
}
