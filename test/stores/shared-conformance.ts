/** What a store that servers share must do besides. A new one joins by calling `describeSharedStore`. */
import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { OPEN, PAGE_BYTES } from '../../lib/state/store.js';
import { ALL, at, batch, EMPTY, expire, NOW, own, promote, send, stored, timer } from './operations.js';

export const put = (value) => ({ states: [['s', 'k', 1, value]] });
export const CLUSTER = { name: 'bank', slots: 16 };

export function slotSet(...slots) {
  const set = new Uint8Array(CLUSTER.slots / 8);
  for (const slot of slots) set[slot >> 3] |= 1 << (slot & 7);
  return set;
}

/** A negative hash whose low bits are the slot. */
const hashIn = (slot) => slot - 4096;
export const sendTo = (slot, value, more) => send(value, { hash: hashIn(slot), ...more });
const timerIn = (from, to, value, dueAt) => ({
  ...timer(value, dueAt, { hash: hashIn(to) }),
  senderHash: hashIn(from),
});

/** A server outside a cluster. */
export async function lone(test, store, owner) {
  const server = await own(store, owner);
  test.after(() => server.connection.close());
  return server;
}

/** A server of a cluster, whose commits touch all of its slots. */
export async function member(test, store, owner, slots, cluster = CLUSTER) {
  const connection = await store[OPEN](cluster);
  test.after(() => connection.close());
  const self = {
    connection,
    claims: await Promise.all(slots.map((slot) => connection.claim(slot, owner, false))),
    async commit(parts) {
      const claims = self.claims.map((claim, index) => ({
        ...claim,
        sequence: claim.sequence + Number(index === 0),
      }));
      await connection.commit({ claims, batches: [batch(parts)], recordsExpireAt: NOW });
      self.claims = claims;
    },
    apply: (...operations) => self.commit({ operations }),
    read: async (...query) => (await connection.read([query]))[0],
    cursor: {},
    /** The values of the next page of arrivals, and whether that is complete. */
    async arrivals(limit = 1000) {
      const { items, isComplete, cursor } = await self.read(
        'arrivals',
        slotSet(...slots),
        self.cursor,
        limit,
      );
      self.cursor = cursor;
      return [items.map(({ value }) => value), isComplete];
    },
  };
  return self;
}

/** @param newStore Makes an empty store. */
export function describeSharedStore(name, newStore) {
  describe(`the shared store ${name}`, () => {
    it("lets a cluster's servers join without disturbing each other", async (test) => {
      const store = await newStore();
      const first = await member(test, store, 'a', [0, 1]);
      const others = await Promise.all([2, 3, 4].map((slot) => member(test, store, `${slot}`, [slot])));
      await Promise.all([first, ...others].map((each) => each.apply(send('m'), timer('t', NOW))));
      await first.commit(put('shared'));
      const last = await member(test, store, 'last', []);
      assert.equal(last.connection.id, first.connection.id);
      assert.deepEqual(await last.read('state', at('k')), { stored: stored('shared'), sent: 0 });
      assert.deepEqual(await first.read('status'), { ...EMPTY, messages: 4, timers: 4, nextDueAt: NOW });
    });

    it('moves a slot with its sequence, and refuses its old owner', async (test) => {
      const store = await newStore();
      const old = await member(test, store, 'old', [5, 2]);
      await old.commit(put('old'));
      const next = await member(test, store, 'next', [2]);
      await assert.rejects(old.commit(put('late')), { fault: 'stale', message: /taken slot 2/ });
      const [kept, lost, never] = await Promise.allSettled(
        [5, 2, 9].map((slot) => old.connection.claim(slot, 'old', true)),
      );
      assert.deepEqual([kept.value.sequence, lost.reason.fault, never.reason.fault], [1, 'stale', 'stale']);
      assert.deepEqual((await old.read('state', at('k'))).stored, stored('old'));
      assert.deepEqual(await old.read('status'), EMPTY);
      await next.commit(put('next'));
      assert.equal((await member(test, store, 'third', [2])).claims[0].sequence, 1);
    });

    it('grants thousands of claims at once to servers that race for them', async (test) => {
      const store = await newStore();
      const cluster = { name: 'large', slots: 2048 };
      const slots = [...Array(cluster.slots).keys()];
      const both = await Promise.all(
        [slots, slots.toReversed()].map((order, index) => member(test, store, `${index}`, order, cluster)),
      );
      assert.deepEqual(
        both[1].claims.map(({ slot }) => slot),
        slots.toReversed(),
      );
      const outcomes = await Promise.allSettled(both.map((each) => each.commit(put('v'))));
      assert.deepEqual(outcomes.map(({ reason }) => reason?.fault).sort(), ['stale', undefined]);
    });

    it('prunes and stores schemas without claims, and keeps the first schema of a revision', async (test) => {
      const store = await newStore();
      const [a, b] = [await member(test, store, 'a', []), await member(test, store, 'b', [])];
      const putSchema = (schema) => ({ type: 'putSchema', service: 's', revision: 1, schema });
      await a.apply(putSchema('first'));
      await b.apply(putSchema('second'));
      assert.deepEqual(await b.read('schemas', 's'), ['first']);
      const owners = Array.from({ length: 200 }, (_, index) => `client ${index}`);
      await a.commit({ records: owners.map((owner) => ({ owner, last: 7, records: 'r' })) });
      const forgets = owners.map((owner) => ({ type: 'forget', owner, through: 3, keepUntil: NOW + 1 }));
      await Promise.all([
        a.apply(...forgets, expire(NOW, NOW + 1)),
        b.apply(expire(NOW, NOW + 1), ...forgets.toReversed()),
      ]);
      assert.deepEqual(
        await b.connection.read(owners.map((owner) => ['records', owner])),
        owners.map(() => ({ watermark: 7, rows: [] })),
      );
    });

    it('gives each server the messages for its slots once, by id and in pages', async (test) => {
      const store = await newStore();
      const [a, b] = [await member(test, store, 'a', [0, 9]), await member(test, store, 'b', [15])];
      assert.deepEqual(await a.arrivals(), [[], true]);
      await a.apply(sendTo(0, '1'), sendTo(15, 'b'), sendTo(9, '2'));
      await b.apply(sendTo(9, '3'), sendTo(1, 'nobody'));
      await a.apply(sendTo(0, '4'), sendTo(0, ''.padEnd(PAGE_BYTES)), sendTo(0, '5'));
      assert.deepEqual(await a.arrivals(2), [['1', '2'], false]);
      assert.deepEqual(await a.arrivals(2), [['3', '4'], false]);
      const [large, isComplete] = await a.arrivals();
      assert.deepEqual([large.map(({ length }) => length), isComplete], [[PAGE_BYTES], false]);
      assert.deepEqual(
        [await a.arrivals(), await a.arrivals()],
        [
          [['5'], true],
          [[], true],
        ],
      );
      // A server that joins may tidy up after those that have gone.
      await a.connection.close();
      const next = await member(test, store, 'next', [1]);
      assert.deepEqual(
        [await b.arrivals(), await next.arrivals()],
        [
          [['b'], true],
          [['nobody'], true],
        ],
      );
    });

    it('leaves out no arrival and repeats none while several servers commit', async (test) => {
      const store = await newStore();
      const reader = await member(test, store, 'reader', [0]);
      const senders = await Promise.all([1, 2, 3].map((slot) => member(test, store, `${slot}`, [slot])));
      const sent = senders.map(() => []);
      let isSending = true;
      const sending = Promise.all(
        senders.map(async (sender, index) => {
          // The commits differ in size, so that a small one overtakes a large one.
          for (let round = 0; round < 30; round++) {
            const values = Array.from(
              { length: 1 + ((round * index) % 3) * 50 },
              (_, n) => `${index} ${round} ${n}`,
            );
            sent[index].push(...values);
            await sender.apply(...values.map((value) => sendTo(0, value)));
          }
        }),
      ).finally(() => (isSending = false));
      const seen = [];
      for (let isLast = false; !isLast;) {
        const wasSending = isSending;
        const [values, isComplete] = await reader.arrivals(200);
        seen.push(...values);
        isLast = isComplete && !wasSending;
      }
      await sending;
      assert.deepEqual(
        sent.map((_, index) => seen.filter((value) => value.startsWith(`${index} `))),
        sent,
      );
    });

    it("finds and promotes timers by their sender's slot", async (test) => {
      const store = await newStore();
      const [a, b] = [await member(test, store, 'a', [1, 10]), await member(test, store, 'b', [3])];
      await a.apply(timerIn(10, 3, 'x', NOW + 1), timerIn(1, 3, 'y', NOW + 2), timerIn(1, 4, 'z', NOW + 3));
      await b.apply(timerIn(3, 1, 'of b', NOW));
      const timers = async (now, limit, ...slots) => {
        const { nextDueAt, senders, receivers } = await a.read('timers', slotSet(...slots), now, limit);
        return [nextDueAt, new Set(senders), new Set(receivers)];
      };
      assert.deepEqual(await timers(NOW, 9, 1, 10), [NOW + 1, new Set(), new Set()]);
      assert.deepEqual(await timers(ALL, 2, 1, 10), [NOW + 1, new Set([1, 10]), new Set([3])]);
      assert.deepEqual(await timers(ALL, 9, 1), [NOW + 2, new Set([1]), new Set([3, 4])]);
      assert.deepEqual(await timers(ALL, 9, 7), [Infinity, new Set(), new Set()]);
      await a.apply({ ...promote(ALL), slots: [] }, { ...promote(ALL, 1), slots: [1] });
      await a.apply({ ...promote(NOW + 2), slots: [1, 10] });
      assert.deepEqual(
        [await b.arrivals(), await a.arrivals()],
        [
          [['y', 'x'], true],
          [[], true],
        ],
      );
      assert.deepEqual(await b.read('status'), { ...EMPTY, messages: 2, timers: 2, nextDueAt: NOW });
    });

    const first = {
      'a lone server': (test, store) => lone(test, store, 'first'),
      'a cluster': (test, store) => member(test, store, 'first', [0, 7]),
    };
    const second = [
      [
        'a lone server',
        (test, store) => lone(test, store, 'second'),
        /another server has taken the store over: second/,
      ],
      [
        'a cluster of another name',
        (test, store) => member(test, store, 'second', [], { name: 'shop', slots: 16 }),
        /the cluster "shop"/,
      ],
      [
        'a cluster of other slots',
        (test, store) => member(test, store, 'second', [], { ...CLUSTER, slots: 4 }),
        /the cluster "bank" of 4 slots/,
      ],
    ];
    for (const [loser, openFirst] of Object.entries(first))
      for (const [taker, openSecond, message] of second)
        it(`is taken from ${loser} by ${taker}, and says so`, async (test) => {
          const store = await newStore();
          const old = await openFirst(test, store);
          await old.commit(put('old'));
          const next = await openSecond(test, store);
          for (const attempt of [
            () => old.commit(put('late')),
            () => old.read('status'),
            () => old.connection.claim(0, 'first', true),
            () => old.connection.claim(0, 'first', false),
          ])
            await assert.rejects(attempt(), { fault: 'stale', message });
          assert.deepEqual((await next.read('state', at('k'))).stored, stored('old'));
          assert.deepEqual(await next.read('status'), EMPTY);
        });

    it('stays taken from the servers of a cluster that later gets it back', async (test) => {
      const store = await newStore();
      const old = await member(test, store, 'old', [3]);
      await lone(test, store, 'between');
      await member(test, store, 'new', []);
      await assert.rejects(old.read('status'), { fault: 'stale' });
      await assert.rejects(old.commit(put('late')), { fault: 'stale' });
    });
  });
}
