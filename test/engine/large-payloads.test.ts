import assert from 'node:assert/strict';
import { it } from 'node:test';
import { inLanes } from '../support/harness.js';
import { PLACES, startLab } from '../support/lab.js';
import { quickOrFull } from '../support/scale.js';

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
}
