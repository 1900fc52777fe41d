import assert from 'node:assert/strict';
import { it } from 'node:test';
import { scratchFolder } from '../support/harness.js';
import { crashRounds } from './rounds.js';

// For the clients here, and for the servers, which inherit it.
process.env.RPC_LOSSY = '5';

it('fails, loses and doubles no call through kill -9, cut connections and changing shards', async (test) => {
  const { writes, interrupted } = await crashRounds(scratchFolder(test), 5);
  assert(writes > 0 && interrupted > 0);
});
