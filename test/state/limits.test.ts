import assert from 'node:assert/strict';
import { after, describe, it } from 'node:test';
import { withOptions } from '../../lib/index.js';
import { failsWith, until } from '../support/harness.js';
import { startWorkshop, times } from './start-workshop.js';
import { Declined } from './workshop.js';

const limits = {
  maxKeyHoldMs: 100,
  maxStateCacheBytes: 20_000,
  maxStateBytes: 2000,
  maxRowBytes: 1000,
  maxPendingMessages: 3,
  idempotencyKeyMs: 20,
};
const { server, shop, cells, notesOf, awaitNotes, newCell } = await startWorkshop(
  { after },
  { limits, exposeErrors: 'declared' },
);
const HOUR_MS = 3_600_000;

describe('the limits of stateful services', () => {
  it('take the key from a handler at maxKeyHoldMs, and what that changes later reaches nobody', async () => {
    const [gate, done] = [newCell(), newCell()];
    const late = [['note', 'late'], ['send', 'held', [['note', 'late']]], ['put', 'late', ''], ['erase']];
    const holder = shop.write('held', [
      ['note', 'early'],
      ['waitForAbort'],
      ['waitFor', gate],
      ...late,
      ['count', done],
    ]);
    const next = shop.write('held', [['note', 'next']]);
    await failsWith(holder, 'TIMEOUT', 'not-executed', /maxKeyHoldMs \(100\)/);
    await next;
    cells[gate] = 1;
    await until(() => cells[done] === 1);
    await shop.write('held', [['send', 'held', [['note', 'last']]]]);
    assert.deepEqual(await awaitNotes('held', 2), ['next', 'last']);
    const notesAndRows = [];
    for await (const item of shop.follow('held')) notesAndRows.push(item);
    assert.deepEqual(notesAndRows, ['next', 'last']);
  });

  it('refuse a state, a row and a message that are too large', async () => {
    for (const [step, message] of [
      [['fill', 2000], /its state .* maxStateBytes \(2000\)/],
      [['putLong', 'row', 1000], /a row of rows .* maxRowBytes \(1000\)/],
      [['send', 'a', [['note', 'x'.repeat(1000)]]], /a message to test\.Workshop\.receive .* maxRowBytes/],
    ])
      await failsWith(shop.write('large', [['note', 'lost'], step]), 'TOO_LARGE', 'not-executed', message);
    assert.deepEqual(await notesOf('large'), []);
  });

  it('refuse a message beyond maxPendingMessages, until there is room', async () => {
    const timer = (id) => shop.write('full', [['send', 'a', [], { delayMs: HOUR_MS, id }]]);
    await Promise.all(['a', 'b', 'c'].map(timer));
    await failsWith(timer('d'), 'OVERLOADED', 'not-executed', /maxPendingMessages \(3\)/);
    await shop.write('full', [['cancelTimer', 'a']]);
    await timer('d');
  });

  it('refuse for good a call that sends more than maxPendingMessages by itself', async () => {
    const flood = shop.write(
      'flood',
      times(4, () => ['send', 'a', []]),
    );
    await failsWith(flood, 'TOO_LARGE', 'not-executed', /maxPendingMessages \(3\)/);
  });

  it('count neither applied messages nor replaced timers as pending', async () => {
    for (let count = 1; count <= 8; count++) {
      await shop.write('steady', [
        ['send', 'sink', [['note', '']]],
        ['send', 'sink', [], { delayMs: HOUR_MS, id: 'idle' }],
      ]);
      assert.equal((await awaitNotes('sink', count)).length, count);
    }
  });

  it('keep the cache within maxStateCacheBytes, and lose no state', async () => {
    const keys = times(200, (at) => `cached ${at}`);
    for (const round of [1, 2])
      for (const result of await Promise.all(keys.map((key) => shop.write(key, [['fill', 500]]))))
        assert.deepEqual(result, [round]);
    await until(() => server.stats().store.cache.bytes <= limits.maxStateCacheBytes);
    assert(server.stats().store.cache.keys < 40);
  });

  it('forget an idempotency key after idempotencyKeyMs', async () => {
    const stub = withOptions(shop, { idempotencyKey: 'k' });
    await until(async () => (await stub.write('expires', [['note', '']]))[0] === 3);
  });
});

describe("a stateful service with exposeErrors: 'declared'", () => {
  it('shows a caller declared errors only', async () => {
    await assert.rejects(shop.write('errors', [['decline']]), Declined);
    const hidden = /knows the error by the call id/;
    await failsWith(shop.write('errors', [['failUnless', newCell()]]), 'HANDLER_FAILED', 'executed', hidden);
    await failsWith(shop.write('errors', [['note', 5]]), 'BAD_REPLY', 'executed', hidden);
  });
});

describe('the handlers of a stateful service', () => {
  it('are disposed of when their server closes', async () => {
    assert.equal(cells[0], 0);
    await server.close();
    assert.equal(cells[0], 2);
  });
});
