import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { runNode, startNode } from '../support/programs.js';
import { sharedPark } from './support.js';

const VISITOR = 'test/fixtures/zoo-visitor.ts';

describe("a client's process", () => {
  const enter = sharedPark('bind');

  it('releases the stubs that it has forgotten, but not one whose method it still has', async (test) => {
    const { address, done } = await enter(test);
    assert.equal(await runNode(test, ['--expose-gc', VISITOR, address, 'forget']), 'Kept\n');
    await done();
  });

  it('lives while the server holds its callback, and exits when that is released', async (test) => {
    const { address, park, done } = await enter(test);
    const visitor = startNode(test, [VISITOR, address, 'listen']);
    await visitor.says(/stored/);
    for (let n = 0; n < 20; n++) assert.equal(await park.ring('bell', n), `${n + 1}`);
    await park.drop('bell');
    assert.equal(await visitor.exit, 0);
    await done();
  });
});
