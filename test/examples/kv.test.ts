import assert from 'node:assert/strict';
import { it } from 'node:test';
import { audit } from '../../examples/kv/driver.js';
import { runNode } from '../support/programs.js';
import { quickOrFull } from '../support/scale.js';

for (const RPC_LOSSY of quickOrFull(['5'], ['0', '5'])) {
  it(`loses no write and applies none twice with RPC_LOSSY=${RPC_LOSSY}`, async (test) => {
    const output = await runNode(test, ['examples/kv/main.ts', '1'], { RPC_LOSSY });
    assert.match(output, /calls per second +[1-9].*\nlatency +p50.*\ncalls per shard +[1-9].* \| [1-9]/);
    assert.match(output, RPC_LOSSY === '0' ? /reconnections +0\n/ : /reconnections +[1-9]/);
    assert.match(output, /writes lost +0\nwrites applied twice +0\n/);
  });
}

it('counts the writes that a faulty store lost or repeated', async () => {
  const store = { get: async (key) => ({ 'key-0': '0 0 ', 'key-2': '2 ' })[key] };
  assert.deepEqual(await audit(store, 4), { lost: 2, twice: 1 });
});
