import { it } from 'node:test';
import { runNode } from '../support/programs.js';

const FLAG = '--no-async-context-frame';
const skip =
  parseInt(process.versions.node) < 24 && `before Node 24, async-context.test.ts always runs as with ${FLAG}`;

// `runNode` fails if a test there does.
it(`keeps the async contexts of calls apart under ${FLAG}`, { skip }, async (test) => {
  await runNode(test, [FLAG, 'test/context/async-context.test.ts']);
});
