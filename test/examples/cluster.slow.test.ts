import assert from 'node:assert/strict';
import { it } from 'node:test';
import { NO_ETCD } from '../cluster/etcd.js';
import { NO_POSTGRES } from '../support/postgres.js';
import { runNode } from '../support/programs.js';

it('kills three servers in turn, and the books are right', { skip: NO_ETCD || NO_POSTGRES }, async (test) => {
  const output = await runNode(test, ['examples/cluster/main.ts']);
  assert.equal(output.match(/^kill -9 .* after [1-9][\d,]* transfers$/gm).length, 3);
  assert.match(output, /total at the end +10,000,000\nwrong balances +0\nhistory lines lost +0\n/);
});
