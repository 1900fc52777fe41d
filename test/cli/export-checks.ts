/** What the `StoreAdmin` of each kind of store is checked with. */
import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { exportLines, importLines } from '../../lib/state/admin/export-file.js';
import { AT, deadLetter, exportOf, mail, row, SAMPLE, state } from './export-sample.js';

export const times = (length, make) => Array.from({ length }, (_, at) => make(at));

export async function all(items) {
  const found = [];
  for await (const item of items) found.push(item);
  return found;
}

export async function importInto(store, lines) {
  await store.create((add) => importLines(Readable.from(lines), add));
  return store;
}

export const exported = (store) => store.read((snapshot) => all(exportLines(snapshot)));

const changed = (at, from, to) => SAMPLE.with(at, SAMPLE[at].replace(from, to));

/** Exports, each with the error that refuses it. */
export const MALFORMED = [
  [[], /the file is empty/],
  [SAMPLE.slice(0, -1), /line 11: the file ends here without its end marker/],
  [[...SAMPLE.slice(0, 3), SAMPLE[3].slice(0, 30)], /line 4: it is cut short/],
  [SAMPLE.toSpliced(3, 1), /line 11: the end marker counts 10 entries, and the file has 9/],
  [[...SAMPLE, '', SAMPLE[3]], /line 14: it comes after the end marker/],
  [SAMPLE.with(4, SAMPLE[3]), /line 5: it repeats an earlier state/],
  [SAMPLE.with(9, SAMPLE[6]), /line 10: a deadLetter cannot come after a message/],
  [changed(0, '"version":1', '"version":2'), /line 1: it has the format 2/],
  [changed(0, 'é', 'Ã©'), /line 1: a change of encoding/],
  [changed(1, '"tables"', '"chairs"'), /line 2: the schema of revision 1 .* is malformed/],
  [changed(3, '"revision":1', '"revision":3'), /line 4: there is no schema for revision 3/],
  [changed(3, /"value":.*/, '"value":1.5}'), /line 4: value: expected an integer/],
  [changed(3, '"key"', '"extra":1,"key"'), /line 4: the field "extra" does not belong/],
  [changed(5, '"log"', '"other"'), /line 6: its schema has no table "other"/],
  [changed(7, /"hash":-?\d+/, '"hash":1'), /line 8: the hash of the key/],
];

/** @param imported Makes a store of an export. */
export async function assertReadsOneSnapshot(imported) {
  const keys = times(1100, (at) => `k\0${String(at).padStart(4, '0')}`);
  const lines = exportOf([
    ...keys.map((key) => state(key, '1')),
    ...keys.map((key) => row('rows only', key, 'text')),
    ...times(2100, (at) => deadLetter(at + 1, String(at))),
  ]);
  const store = await imported(lines);
  assert.deepEqual(await all(store.removeDeadLetters('drop', 2101)), [0]);
  await store.read(async (snapshot) => {
    assert.deepEqual(await all(store.removeDeadLetters('retry', undefined)), [2000, 100]);
    assert.deepEqual(await all(exportLines(snapshot)), lines);
    assert.deepEqual(await all(snapshot.keys(AT.service, '')), [...keys, 'rows only']);
    assert.deepEqual(await all(snapshot.keys(AT.service, 'k\x00001')), keys.slice(10, 20));
    assert.equal((await all(snapshot.entries('row', { ...AT, key: 'rows only' }))).length, keys.length);
  });
  assert.deepEqual(
    (await exported(store)).slice(-2101, -1),
    times(2100, (at) => JSON.stringify({ type: 'message', tries: 0, ...mail(String(at)) })),
  );
}
