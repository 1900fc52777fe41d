import assert from 'node:assert/strict';
import { it } from 'node:test';
import { startNode } from '../support/programs.js';
import { quickOrFull } from '../support/scale.js';

for (const file of quickOrFull(['websocket'], ['suite', 'websocket'])) {
  it(`passes the ${file} tests where uWebSockets.js has no build`, async (test) => {
    // Without the runner's variable, the child reports in text.
    const env = { UWS_USE_FALLBACK: '1', NODE_TEST_CONTEXT: undefined };
    const program = startNode(test, ['--test-reporter=tap', `test/transport/${file}.test.ts`], env);
    assert.equal(await program.exit, 0, program.stdout + program.stderr);
    assert.match(program.stdout, /^# pass [1-9]/m);
  });
}
