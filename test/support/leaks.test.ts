import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { startNode } from './programs.js';

function runWith(test, LEAK, LEAK_GRACE_MS) {
  // Without the runner's variable, the child reports in text.
  return startNode(test, ['test/support/leaky.ts'], { LEAK, LEAK_GRACE_MS, NODE_TEST_CONTEXT: undefined });
}

describe('a test file', { concurrency: 2 }, () => {
  for (const [leak, report] of [
    ['a listener', /a socket \(tcp \d+\)/],
    ['an idle connection', /a socket \(pipe .*leaky\)/],
    ['an idle thread', /a thread \(started during "leaves an idle thread"\)/],
    ['a timer', /kept alive by: .*Timeout/],
    ['a reference', /Leaked references: 1 exported/],
  ]) {
    it(`fails if it leaves ${leak}`, async (test) => {
      const program = runWith(test, leak, '200');
      assert.equal(await program.exit, 1);
      assert.match(program.stdout + program.stderr, report);
    });
  }

  it('passes if it leaves nothing', async (test) => {
    const program = runWith(test, 'nothing');
    assert.equal(await program.exit, 0, program.stdout + program.stderr);
  });
});
