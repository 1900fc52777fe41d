import assert from 'node:assert/strict';
import { it } from 'node:test';
import { audit } from './audit.js';

/** Two entries of the key a, each with its receipt at b. */
function soundRun() {
  const positions = [1, 2];
  const entries = () => positions.map((serial) => ({ client: 0, serial }));
  const appended = entries().map((entry) => ({ key: 'a', entry, note: { to: 'b' }, position: entry.serial }));
  const a = { counts: { entries: 2, receipts: 0 }, entries: entries(), receipts: [] };
  const receipts = positions.map((position) => ({ from: 'a', position }));
  return { appended, a, b: { counts: { entries: 0, receipts: 2 }, entries: [], receipts } };
}

const FAULTS = [
  ['a lost write', ({ a }) => a.entries.pop(), /entry 2 of a is not that of its call/],
  ['a doubled write', ({ a }) => (a.counts.entries = a.entries.push(a.entries[1])), /no call was given/],
  ['a wrong result', ({ appended }) => (appended[1].position = 1), /two calls were given/],
  ['a state without its row', ({ a }) => a.counts.entries++, /does not count its rows/],
  [
    'a write behind a later one',
    ({ a, appended }) => (a.entries[0].serial = appended[0].entry.serial = 3),
    /behind a later call/,
  ],
  ['a lost message', ({ b }) => (b.counts.receipts = --b.receipts.length), /1 messages are lost/],
  ['a doubled message', ({ b }) => (b.counts.receipts = b.receipts.push(b.receipts[0])), /too many/],
  ['messages out of order', ({ b }) => b.receipts.reverse(), /behind a later one/],
];

for (const [name, plant, complaint] of FAULTS) {
  it(`the audit of a crash run catches ${name}`, () => {
    const run = soundRun();
    const stored = new Map(Object.entries({ a: run.a, b: run.b }));
    audit(run.appended, stored);
    plant(run);
    assert.throws(() => audit(run.appended, stored), complaint);
  });
}
