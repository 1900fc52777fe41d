import assert from 'node:assert/strict';
import { it } from 'node:test';
import { startNode } from '../support/programs.js';

const urlOf = (source) => `data:text/javascript,${encodeURIComponent(source)}`;
const HOOKS = urlOf(`export function resolve(name, context, next) {
  if (name === 'node:http') throw new Error('it imports node:http');
  return next(name, context);
}`);
const GUARD = urlOf(`import { register } from 'node:module'; register(${JSON.stringify(HOOKS)});`);

// An import of it loads Node's WebSocket client, which takes megabytes of the heap.
it('imports node:http only for what serves HTTP', async (test) => {
  const [index, admin] = ['lib/index.ts', 'lib/observe/admin/listener.ts'].map((module) =>
    startNode(test, ['--import', GUARD, module]),
  );
  assert.equal(await index.exit, 0, index.stderr);
  await admin.exit;
  assert.match(admin.stderr, /it imports node:http/);
});
