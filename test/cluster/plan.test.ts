import assert from 'node:assert/strict';
import { it } from 'node:test';
import fc from 'fast-check';
import { shareOf, slotsToClaim } from '../../lib/cluster/plan.js';

it('gives out every slot once, evenly, and moves none that could stay', () => {
  const steps = fc.array(fc.option(fc.nat(), { freq: 2 }), { maxLength: 30 });
  fc.assert(
    fc.property(fc.constantFrom(1, 4, 64), steps, (slots, steps) => {
      const [members, claims] = [[], new Map()];
      const slotsOf = (id) =>
        [...claims]
          .filter(([, { owner }]) => owner === id)
          .map(([slot]) => slot)
          .sort((a, b) => a - b);
      for (const [at, step] of steps.entries()) {
        const before = new Map(claims);
        const joins = step === null || members.length < 2;
        const changed = joins
          ? members[members.push(`m${at}`) - 1]
          : members.splice(step % members.length, 1)[0];
        for (const id of [...members, changed])
          for (const slot of slotsOf(id).slice(shareOf(id, members, slots))) claims.delete(slot);
        const wanted = members.flatMap((id) =>
          slotsToClaim(id, members, slots, claims).map((slot) => [slot, id]),
        );
        for (const [slot, owner] of wanted) {
          assert(!claims.has(slot));
          claims.set(slot, { owner, fence: at });
          assert.equal(joins ? owner : before.get(slot).owner, changed);
        }
        assert.equal(claims.size, slots);
        const shares = members.map((id) => slotsOf(id).length);
        assert(Math.max(...shares) - Math.min(...shares) <= 1);
      }
    }),
  );
});

it('deals runs, in whatever order the slots come free', () => {
  const claims = new Map(Array.from({ length: 8 }, (_, slot) => [slot, { owner: 'leaver' }]));
  for (const slot of [0, 2, 4, 6, 1, 3, 5, 7]) {
    claims.delete(slot);
    for (const owner of ['a', 'b'])
      for (const free of slotsToClaim(owner, ['a', 'b'], 8, claims)) claims.set(free, { owner });
  }
  assert.equal(Array.from({ length: 8 }, (_, slot) => claims.get(slot).owner).join(''), 'aaaabbbb');
});
