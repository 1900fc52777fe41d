import assert from 'node:assert/strict';
import { it } from 'node:test';
import { runNode, skipWithout } from '../support/programs.js';

it(
  'drives each HTTP subject with wrk, and judges the aims',
  { skip: skipWithout('wrk', 'wrk') },
  async (test) => {
    const output = await runNode(test, ['bench/http/main.ts', '--seconds', '1', '--rounds', '1']);
    for (const label of ['shardrpc on node:http', 'Fastify with schemas', 'tRPC'])
      assert.match(output, new RegExp(`^${label} +[1-9][\\d,]* `, 'm'));
    assert.match(output, /node:http to reach 1x Fastify is (met|MISSED): \d/);
  },
);
