import assert from 'node:assert/strict';
import { it } from 'node:test';
import { audit } from '../../examples/bank/audit.js';
import { runNode } from '../support/programs.js';

it('applies every transfer once, and keeps the total, while its server is killed', async (test) => {
  const output = await runNode(test, ['examples/bank/main.ts', '2', '500']);
  assert.equal(output.match(/^kill -9/gm).length, 2);
  assert.match(output, /^transfers +[1-9].*\nholds +[1-9]/m);
  assert.match(output, /total at the start +500,000\ntotal at the end +500,000\n/);
  assert.match(output, /wrong balances +0\n.*lost +0\n.*doubled +0\n.*expire +0\n/);
});

it('finds what a faulty bank has lost, doubled or left held', async () => {
  const bank = {
    balance: async (id) => ({ available: 5n, held: id === 'held' ? 1n : 0n }),
    history: async (id) => Array({ lost: 1, doubled: 4, held: 2 }[id]),
  };
  const accounts = ['lost', 'doubled', 'held'].map((id) => ({ id, balance: 6n, lines: 2 }));
  assert.deepEqual(await audit(bank, accounts, 0), {
    total: 16n,
    wrongBalances: 2,
    missingLines: 1,
    extraLines: 2,
    openHolds: 1,
  });
});
