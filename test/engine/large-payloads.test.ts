import assert from 'node:assert/strict';
import { it } from 'node:test';
import { inLanes, serve } from '../support/harness.js';
import { PLACES, startLab } from '../support/lab.js';
import { quickOrFull } from '../support/scale.js';
import keeper, { Keeper } from './keeper.js';

const CALLS = quickOrFull(36, 120);

for (const place of PLACES) {
  for (const lossy of [0, 10]) {
    it(`never lets one large payload overwrite another, on ${place} with lossy ${lossy}`, async (test) => {
      const { lab } = await startLab(test, place, { server: { lossy }, client: { lossy } });
      const payloadOf = (n) => Buffer.alloc(700_000 + (n % 7) * 20_000, `${n},`);
      const replies = [];
      let made = 0;
      await inLanes(
        12,
        () => made < CALLS,
        async () => {
          const n = made++;
          replies[n] = await lab.echo(payloadOf(n));
        },
      );
      assert.equal(replies.filter((reply, n) => payloadOf(n).equals(reply)).length, CALLS);
    });
  }

  it(`reuses the buffers of large texts, and none whose bytes somebody keeps, on ${place}`, async (test) => {
    const served = place === 'bind' ? keeper : new URL('./keeper.ts', import.meta.url);
    const { stub } = await serve(test, Keeper, served, { server: { shards: 1 } });
    const blocks = [65_536, 300_000, 300_001, 1_000_000].map((size) => Buffer.alloc(size, `${size},`));
    const replies = [];
    for (const [at, block] of blocks.entries()) {
      await stub.keep(block);
      replies.push(await stub.kept(at));
      const lists = [['x'.repeat(block.length)], Array.from({ length: block.length >> 4 }, (_, n) => `${n}`)];
      assert.deepEqual(await Promise.all([...lists, ...lists].map((list) => stub.echo(list))), [
        ...lists,
        ...lists,
      ]);
    }
    for (const [at, block] of blocks.entries())
      assert(block.equals(replies[at]) && block.equals(await stub.kept(at)));
  });
}
