/** A store with something of every kind in it. */
import assert from 'node:assert/strict';
import { at, EVERY_BYTE, NOW, promote, putResult, putRow, send, stored, timer } from './operations.js';

/** Commits something of every kind. */
export async function fill({ commit, apply, messages }) {
  await commit({
    states: [['s', 'k\0\u{1f600}', 2, EVERY_BYTE]],
    records: [{ owner: 'client', last: 9, records: EVERY_BYTE }],
    operations: [
      { type: 'putSchema', service: 's', revision: 1, schema: '{}' },
      { type: 'forget', owner: 'client', through: 4, keepUntil: NOW + 2 },
      putRow(at('k'), 't', '\0', ''),
      putResult(at('k'), 'once', EVERY_BYTE, NOW + 1),
      timer('timer', NOW + 3),
      send('message', { principal: EVERY_BYTE }),
      send('dead'),
    ],
  });
  const { id } = (await messages()).at(-1);
  await apply({ type: 'bury', id, tries: 5, error: 'no', now: NOW });
  return id;
}

/** Asserts that the store has what `fill` committed, and gives no message the id that `fill` returned. */
export async function assertFilled({ connection, apply, messages }, lastId) {
  const answers = await connection.read([
    ['state', at('k\0\u{1f600}')],
    ['row', at('k'), 't', '\0'],
    ['records', 'client'],
    ['result', at('k'), 'once', NOW],
    ['schemas', 's'],
    ['status'],
  ]);
  assert.deepEqual(answers, [
    { stored: stored(EVERY_BYTE, 2), sent: 0 },
    stored(''),
    { watermark: 4, rows: [EVERY_BYTE] },
    EVERY_BYTE,
    ['{}'],
    { messages: 1, timers: 1, deadLetters: 1, nextDueAt: NOW + 3, nextExpiryAt: NOW },
  ]);
  await apply(promote(NOW + 3));
  const [first, second] = await messages();
  assert.deepEqual([first.principal, second.value], [EVERY_BYTE, 'timer']);
  assert(second.id > lastId);
}
