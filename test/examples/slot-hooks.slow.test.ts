import assert from 'node:assert/strict';
import { it } from 'node:test';
import { runNode, skipWithout } from '../support/programs.js';

it(
  'replaces three servers under load, and loses no write',
  { skip: skipWithout('etcd', 'etcd-server') },
  async (test) => {
    const output = await runNode(test, ['examples/slot-hooks/main.ts']);
    assert.equal(output.match(/^Replaced /gm).length, 3);
    assert.match(output, /Cluster kv: 3 members/);
    assert.match(output, /\n[1-9][\d,]+ writes in .*: 0 lost, 0 applied twice\n$/);
  },
);
