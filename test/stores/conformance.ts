/** What every `StoreConnection` must do. A new store joins by calling `describeStore`. */
import assert from 'node:assert/strict';
import { after, before, describe, it } from 'node:test';
import { OPEN, PAGE_BYTES } from '../../lib/state/store.js';
import { assertFilled, fill } from './filled.js';
import {
  ALL,
  at,
  batch,
  EMPTY,
  EVERY_BYTE,
  expire,
  message,
  NOW,
  own,
  promote,
  putResult,
  putRow,
  send,
  stored,
  timer,
} from './operations.js';

/** In the order of code points. */
const ODD_TEXTS = [
  ...['', '\0', '\0\0', '\0a', '\x01', '\x01\x01', '\x01\x02', '\x02', ' ', '%', "'", '01', '1', '1.0', 'A'],
  ...['a', 'a\0', 'a\0b', 'a ', 'e\u0301', 'x'.repeat(1024), '\xe9', '\ue000', '\ufeff', '\ufeffa', '\uffff'],
  ...['\u{10000}', '\u{1f600}', '\u{10ffff}'],
];

/** @param newStore Makes an empty store, which may be opened again once it is closed. */
export function describeStore(name, newStore) {
  describe(`the store ${name}`, () => {
    let store, shared;
    before(async () => (shared = await own((store = await newStore()))));
    after(() => shared.connection.close());

    /** A test on the shared connection, which starts with no message, timer, record or result. */
    const check = (title, run) =>
      it(title, async () => {
        await shared.apply(promote(ALL), expire(ALL), expire(ALL));
        for (let left; (left = await shared.messages()).length > 0;)
          await shared.apply(...left.map(({ id }) => ({ type: 'delivered', id })));
        await run(shared);
      });

    check('has nothing for what was never written', async ({ connection }) => {
      const none = at('none');
      const answers = await connection.read([
        ['state', none],
        ['row', none, 't', 'r'],
        ['rows', none, 't', undefined, 10, false],
        ['records', 'none'],
        ['result', none, 'k', NOW],
        ['messages', 0, ALL, 10],
        ['pending', [1, 2]],
        ['hasMessages', 's', 'm', 1],
        ['schemas', 'none'],
        ['status'],
      ]);
      const [page, state] = [
        { items: [], isComplete: true },
        { stored: undefined, sent: 0 },
      ];
      const records = { watermark: 0, rows: [] };
      assert.deepEqual(answers, [state, undefined, page, records, undefined, page, [], false, [], EMPTY]);
      assert.deepEqual(await connection.read([]), []);
    });

    check('writes, replaces and removes a state, batch after batch', async ({ commit, read }) => {
      const put = (value, revision = 1, service = 's') => ({ states: [[service, 'k', revision, value]] });
      await commit([put('first'), put(EVERY_BYTE, 7), put('', 1, 'other')]);
      assert.deepEqual((await read('state', at('k'))).stored, stored(EVERY_BYTE, 7));
      await commit(put(undefined, 0));
      assert.equal((await read('state', at('k'))).stored, undefined);
      assert.deepEqual((await read('state', at('k', 'other'))).stored, stored(''));
    });

    check('keeps odd texts apart, wherever they stand', async ({ commit, apply, connection, messages }) => {
      const each = async (queryOf) => connection.read(ODD_TEXTS.map(queryOf));
      const values = ODD_TEXTS.map((_, index) => String(index));
      const letters = ODD_TEXTS.map((text, index) =>
        message(values[index], { to: at(text), from: at(text, 'odd'), method: text, timerId: text }),
      );
      await commit({
        states: ODD_TEXTS.map((text, index) => ['odd', text, 1, values[index]]),
        operations: ODD_TEXTS.flatMap((text, index) => [
          putRow(at('odd'), text, 'r', values[index]),
          putResult(at('odd'), text, values[index], NOW),
          { type: 'send', message: letters[index], dueAt: NOW },
        ]),
      });
      assert.deepEqual(
        await each((text) => ['state', at(text, 'odd')]),
        values.map((value) => ({ stored: stored(value), sent: 1 })),
      );
      assert.deepEqual(
        await each((text) => ['row', at('odd'), text, 'r']),
        values.map((value) => stored(value)),
      );
      assert.deepEqual(await each((text) => ['result', at('odd'), text, 0]), values);
      await apply(promote(NOW));
      const found = await messages();
      assert.deepEqual(
        found,
        letters.map((letter, index) => ({ ...letter, id: found[index].id, tries: 0 })),
      );
    });

    check('lists rows by code point, from any place and both ways', async ({ apply, connection }) => {
      const here = at('listed');
      await apply(
        ...ODD_TEXTS.toReversed().map((row) => putRow(here, 't', row, 'v')),
        ...[putRow(here, 'u', 'b', 'v'), putRow(at('listed', 'other'), 't', 'b', 'v')],
      );
      const cases = [
        [undefined, false, ODD_TEXTS],
        [undefined, true, ODD_TEXTS.toReversed()],
        ['b', false, ODD_TEXTS.slice(ODD_TEXTS.indexOf('a ') + 1)],
        ['b', true, ODD_TEXTS.slice(0, ODD_TEXTS.indexOf('a ') + 1).reverse()],
        ...ODD_TEXTS.flatMap((row, index) => [
          [row, false, ODD_TEXTS.slice(index + 1)],
          [row, true, ODD_TEXTS.slice(0, index).reverse()],
        ]),
      ];
      for (const limit of [1, 3, 100]) {
        assert.deepEqual(
          await connection.read(cases.map(([from, reverse]) => ['rows', here, 't', from, limit, reverse])),
          cases.map(([, , rows]) => ({
            items: rows.slice(0, limit).map((row) => [row, stored('v')]),
            isComplete: rows.length < limit,
          })),
        );
      }
    });

    check('applies operations in their order, and erases one key', async ({ apply, read, values }) => {
      const [gone, kept] = [at('erased'), at('erased', 'other')];
      const rows = async (address, table) => (await read('rows', address, table, undefined, 9, false)).items;
      await apply(
        ...[putRow(gone, 't', 'a', '1'), putRow(gone, 'u', 'a', '1'), putRow(kept, 't', 'a', '1')],
        ...[putRow(kept, 't', 'a', '2'), putRow(kept, 't', 'b', '1'), putRow(kept, 't', 'b', undefined)],
        ...[timer('due', NOW, { from: gone }), timer('later', NOW + 1, { from: gone, timerId: 'id' })],
        ...[timer('to it', NOW + 1, { to: gone, from: kept }), send('sent', { from: gone }), promote(NOW)],
        ...[putResult(gone, 'once', 'result', NOW), putRow(kept, 't', 'never', undefined)],
      );
      await apply({ type: 'erase', at: gone }, putRow(gone, 't', 'b', '3'), promote(NOW + 1));
      assert.deepEqual(await rows(gone, 't'), [['b', stored('3')]]);
      assert.deepEqual([await rows(gone, 'u'), await rows(kept, 't')], [[], [['a', stored('2')]]]);
      assert.deepEqual(await values(), ['sent', 'to it']);
      assert.deepEqual(
        [await read('result', gone, 'once', 0), (await read('state', gone)).sent],
        ['result', 1],
      );
    });

    check('cuts a page of large values short, after at least one', async ({ apply, read }) => {
      const large = [PAGE_BYTES + 1, PAGE_BYTES / 2, PAGE_BYTES / 2, 1].map((bytes, index) =>
        ''.padEnd(bytes, EVERY_BYTE.slice(index)),
      );
      await apply(
        ...large.flatMap((value, index) => [putRow(at('large'), 't', `${index}`, value), send(value)]),
      );
      const walks = [
        async (last) => {
          const { items, isComplete } = await read('rows', at('large'), 't', last?.row, 100, false);
          return { items: items.map(([row, { value }]) => ({ row, value })), isComplete };
        },
        (last) => read('messages', last?.id ?? 0, ALL, 100),
      ];
      for (const pageAfter of walks) {
        const pages = [await pageAfter(undefined)];
        while (!pages.at(-1).isComplete) pages.push(await pageAfter(pages.at(-1).items.at(-1)));
        assert.deepEqual(
          pages.map(({ items }) => items.map(({ value }) => large.indexOf(value))),
          [[0], [1, 2], [3]],
        );
      }
    });

    check(
      'finds messages by id, by their two keys and by their method',
      async ({ apply, read, messages }) => {
        await apply(
          ...[send('a'), send('b', { to: at('to', 'other') }), send('c', { from: at('else') }), send('d')],
          timer('e', NOW, { method: 'timed', revision: 3 }),
        );
        const ids = (await messages()).map(({ id }) => id);
        const found = async (...args) => {
          const { items, isComplete } = await read('messages', ...args);
          return [items.map(({ value }) => value).join(''), isComplete];
        };
        assert(ids.every((id, index) => id > (ids[index - 1] ?? 0)));
        assert.deepEqual(await found(ids[0], ids[2], 9), ['bc', true]);
        assert.deepEqual(await found(0, ALL, 2), ['ab', false]);
        assert.deepEqual(await found(0, ALL, 9, { from: at('from'), to: at('to') }), ['ad', true]);
        assert.equal((await read('state', at('from'))).sent, 4);
        for (const [args, has] of [
          [['s', 'm', 1], true],
          [['s', 'timed', 3], true],
          [['s', 'm', 3], false],
          [['other', 'timed', 3], false],
        ])
          assert.equal(await read('hasMessages', ...args), has, args.join());
      },
    );

    check('delivers, counts tries and buries, and uses no id twice', async ({ apply, read, messages }) => {
      await apply(send('a'), send('b'), send('c'));
      const [a, b, c] = await messages();
      const { deadLetters } = await read('status');
      const operations = [
        { type: 'tried', id: a.id, tries: 2 },
        { type: 'bury', id: b.id, tries: 5, error: 'no\0\u{1f600}', now: NOW },
        { type: 'delivered', id: c.id },
      ];
      // The second time, and for a message that has gone, they do nothing.
      await apply(...operations, ...operations, { type: 'tried', id: c.id, tries: 1 });
      assert.deepEqual(await messages(), [{ ...a, tries: 2 }]);
      assert.deepEqual(await read('pending', [a.id, b.id, c.id]), [a.id]);
      assert.deepEqual(await read('status'), { ...EMPTY, messages: 1, deadLetters: deadLetters + 1 });
      assert.equal((await read('state', at('from'))).sent, 1);
      await apply({ type: 'delivered', id: a.id }, send('d'));
      assert((await messages())[0].id > c.id);
    });

    check('promotes timers when they are due, the oldest first', async ({ apply, read, values }) => {
      await apply(
        timer('c', NOW + 1),
        timer('a', NOW),
        timer('b', NOW),
        timer('d', 2 ** 52),
        promote(NOW - 1),
      );
      assert.deepEqual([await values(), (await read('status')).nextDueAt], [[], NOW]);
      await apply(promote(NOW + 1, 1), send('sent'));
      assert.deepEqual(await values(), ['a', 'sent']);
      await apply(promote(NOW + 1));
      const { messages, timers, nextDueAt } = await read('status');
      assert.deepEqual(
        [await values(), messages, timers, nextDueAt],
        [['a', 'sent', 'b', 'c'], 4, 1, 2 ** 52],
      );
    });

    check("cancels one sender's timer of an id, due or not", async ({ apply, values }) => {
      const cancel = (timerId) => ({ type: 'cancelTimer', at: at('from'), timerId });
      await apply(
        ...[timer('due', NOW, { timerId: 'a' }), promote(NOW), timer('waiting', NOW, { timerId: 'b\0' })],
        ...[
          timer('other id', NOW, { timerId: 'b' }),
          timer('other key', NOW, { timerId: 'a', from: at('x') }),
        ],
      );
      await apply(
        cancel('a'),
        cancel('b\0'),
        cancel('none'),
        timer('new', NOW, { timerId: 'a' }),
        promote(NOW),
      );
      assert.deepEqual(await values(), ['other id', 'other key', 'new']);
    });

    check('keeps a result until its time, and then frees it', async ({ apply, read }) => {
      const result = (key, now) => read('result', at('k'), key, now);
      await apply(...['a', 'b', 'c'].map((key) => putResult(at('k'), key, 'old', NOW)));
      await apply(putResult(at('k'), 'a', 'new', NOW + 5));
      assert.deepEqual([await result('b', NOW - 1), await result('b', NOW)], ['old', undefined]);
      assert.equal(await read('result', at('k', 'other'), 'a', 0), undefined);
      await apply(expire(NOW, NOW, 1));
      assert.equal((await read('status')).nextExpiryAt, NOW);
      await apply(expire(NOW, NOW, 1));
      assert.deepEqual([await result('a', NOW), await result('b', 0)], ['new', undefined]);
      assert.equal((await read('status')).nextExpiryAt, NOW + 5);
    });

    check('forgets records through a number, under a watermark that only rises', async (connected) => {
      const { commit, apply, read } = connected;
      const forget = (through, keepUntil) => ({ type: 'forget', owner: 'a', through, keepUntil });
      const rows = [3, 2 ** 40, 7].map((last) => ({ owner: 'a', last, records: `${last}` }));
      await commit({ records: [...rows, { owner: 'b', last: 1, records: EVERY_BYTE }] });
      await apply(forget(3, undefined));
      assert.deepEqual(await read('records', 'a'), { watermark: 0, rows: [`${2 ** 40}`, '7'] });
      await apply(forget(8, NOW + 9), forget(5, NOW), expire(NOW - 1));
      assert.deepEqual(await read('records', 'a'), { watermark: 8, rows: [`${2 ** 40}`] });
      assert.deepEqual(await read('records', 'b'), { watermark: 0, rows: [EVERY_BYTE] });
      await apply(forget(ALL, undefined), expire(NOW + 8));
      assert.deepEqual(await read('records', 'a'), { watermark: 8, rows: [] });
    });

    check('leaves a watermark for records that expire, and expires that', async ({ commit, apply, read }) => {
      const row = (owner, last) => ({ owner, last, records: `${last}` });
      const watermarks = async () =>
        (await Promise.all(['a', 'b'].map((owner) => read('records', owner)))).map((each) => each.watermark);
      await commit({ records: [row('a', 5), row('a', 2), row('b', 1)] });
      await commit({ records: [row('a', 9)] }, NOW + 1);
      await apply(expire(NOW, NOW + 10, 2));
      assert.deepEqual(await read('records', 'a'), { watermark: 5, rows: ['9'] });
      assert.deepEqual(await read('records', 'b'), { watermark: 0, rows: ['1'] });
      await apply(expire(NOW + 1, NOW + 10));
      assert.deepEqual([await watermarks(), (await read('status')).nextExpiryAt], [[9, 1], NOW + 10]);
      await apply(expire(NOW + 10, NOW, 1));
      assert.equal((await watermarks()).filter((through) => through > 0).length, 1);
      await apply(expire(NOW + 10, NOW, 1));
      assert.deepEqual([await watermarks(), (await read('status')).nextExpiryAt], [[0, 0], Infinity]);
    });

    check('lists the schemas of a service by revision', async ({ apply, read }) => {
      const texts = Array.from({ length: 11 }, (_, index) => JSON.stringify([index, '\0\u{1f600}']));
      await apply(
        ...texts.map((schema, index) => ({ type: 'putSchema', service: 'x', revision: index + 1, schema })),
      );
      assert.deepEqual([await read('schemas', 'x'), await read('schemas', 'X')], [texts, []]);
    });

    check('refuses all of a commit that has one stale fence', async ({ connection, read }) => {
      const commit = (value, ...claims) =>
        connection.commit({
          claims,
          batches: [batch({ states: [['s', 'fenced', 1, value]], operations: [send(value)] })],
          recordsExpireAt: NOW,
        });
      const [one, two] = [await connection.claim(1, 'old', false), await connection.claim(2, 'old', false)];
      assert.deepEqual([one.slot, one.sequence, two.slot], [1, 0, 2]);
      await commit('early', { ...two, sequence: 4 }, one);
      await commit('kept', { ...one, sequence: 1 }, { ...two, sequence: 4 });
      const taken = await connection.claim(2, 'new', false);
      assert(taken.fence > two.fence && taken.sequence === 4);
      await assert.rejects(commit('late', { ...one, sequence: 2 }, { ...two, sequence: 4 }), {
        fault: 'stale',
      });
      await assert.rejects(commit('unclaimed', { slot: 3, fence: 1, sequence: 1 }), { fault: 'stale' });
      await assert.rejects(connection.claim(2, 'old', true), { fault: 'stale' });
      assert.deepEqual((await read('state', at('fenced'))).stored, stored('kept'));
      assert.equal((await read('status')).messages, 2);

      const recovered = await connection.claim(1, 'old', true);
      assert.equal(recovered.sequence, 1);
      await assert.rejects(commit('in doubt', { ...one, sequence: 2 }), { fault: 'stale' });
      await commit('next', { ...recovered, sequence: 2 }, taken);
      assert.deepEqual((await read('state', at('fenced'))).stored, stored('next'));
    });

    check(
      'goes on when a second server opens it, which only a shared store allows',
      async ({ apply, values }) => {
        if (store.isShared) await (await store[OPEN]()).close();
        else await assert.rejects(store[OPEN](), { fault: 'refused', message: /another server is using it/ });
        await apply(send('still'));
        assert.deepEqual(await values(), ['still']);
      },
    );

    it('has its identity, its fences and all its content when it is opened again', async (test) => {
      const reopened = await newStore();
      const first = await own(reopened);
      const lastId = await fill(first).finally(() => first.connection.close());
      await assert.rejects(first.apply(send('after the close')), { fault: 'refused', message: /closed/ });
      await assert.rejects(first.read('status'), { fault: 'refused', message: /closed/ });
      const second = await own(reopened, 'next');
      test.after(() => second.connection.close());
      // Closing the first again must not let go of what the second has.
      await first.connection.close();
      if (!reopened.isShared) await assert.rejects(reopened[OPEN](), { fault: 'refused' });
      assert.equal(second.connection.id, first.connection.id);
      assert.notEqual(second.connection.id, shared.connection.id);
      assert(second.claim.fence > first.claim.fence && second.claim.sequence === first.claim.sequence);
      await assertFilled(second, lastId);
    });
  });
}
