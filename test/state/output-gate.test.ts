import assert from 'node:assert/strict';
import { it } from 'node:test';
import { withOptions } from '../../lib/index.js';
import { memory } from '../../lib/state.js';
import { OPEN } from '../../lib/state/store.js';
import { gate, until } from '../support/harness.js';
import { startWorkshop } from './start-workshop.js';

it('no reply, read, repeat, message or next() comes before the commit that it depends on', async (test) => {
  const inner = memory();
  const commits = gate();
  let isHeld = false;
  async function open() {
    const connection = await inner[OPEN]();
    const commit = connection.commit.bind(connection);
    return Object.assign(connection, {
      commit: async (changes) => (await (isHeld && commits), commit(changes)),
    });
  }
  const { shop, cells, newCell, awaitNotes, notesOf } = await startWorkshop(test, {
    store: { description: inner.description, [OPEN]: open },
    interceptors: [new URL('./workshop-interceptor.ts', import.meta.url)],
  });
  const tagged = (tag, idempotencyKey = undefined) =>
    withOptions(shop, { metadata: { tag }, idempotencyKey });
  const ended = async () =>
    (await shop.read('bystander', [['intercepted', '']]))[0].filter((line) => !line.endsWith('began'));
  const ran = newCell();
  const steps = [
    ['note', 'a'],
    ['send', 'receiver', [['note', 'b']]],
  ];
  isHeld = true;
  test.after(commits.open);
  const calls = Promise.allSettled([
    tagged('write', 'k').write('key', steps),
    tagged('repeat', 'k').write('key', steps),
    tagged('error').write('key', [['decline']]),
    tagged('read').read('key', [['notes'], ['count', ran]]),
  ]);
  await until(() => cells[ran] === 1);
  assert.deepEqual([await notesOf('receiver'), await ended()], [[], []]);
  commits.open();
  await calls;
  assert.deepEqual((await ended()).sort(), [
    'error threw Declined',
    'read gave a,1',
    'repeat gave 1,',
    'write gave 1,',
  ]);
  assert.deepEqual(await awaitNotes('receiver', 1), ['b']);
});
