import assert from 'node:assert/strict';

async function readAll(readAfter) {
  const rows = [];
  for (let page; (page = await readAfter(rows.length)).length > 0;) rows.push(...page);
  return rows;
}

/** All that a journal has for each key. */
export async function readJournal(journal, keys) {
  const stored = new Map();
  for (const key of keys) {
    stored.set(key, {
      counts: await journal.counts(key),
      entries: await readAll((after) => journal.entries(key, after)),
      receipts: await readAll((after) => journal.receipts(key, after)),
    });
  }
  return stored;
}

/**
 * Throws unless the store has exactly what the clients were told.
 * @param appended Each call that succeeded: its `key`, `entry` and `note`, and the `position` that it returned.
 * @param stored From `readJournal`, once every message has been delivered.
 */
export function audit(appended, stored) {
  const unreceived = new Map();
  for (const { key, entry, note, position } of appended) {
    const place = `entry ${position} of ${key}`;
    assert(!unreceived.has(place), `two calls were given ${place}`);
    assert.deepEqual(stored.get(key).entries[position - 1], entry, `${place} is not that of its call`);
    unreceived.set(place, note);
  }
  for (const [key, { counts, entries, receipts }] of stored) {
    const lengths = { entries: entries.length, receipts: receipts.length };
    assert.deepEqual(counts, lengths, `the state of ${key} does not count its rows`);
    const serials = new Map();
    for (const [at, { client, serial }] of entries.entries()) {
      assert(unreceived.has(`entry ${at + 1} of ${key}`), `no call was given entry ${at + 1} of ${key}`);
      assert(serial > (serials.get(client) ?? 0), `entry ${at + 1} of ${key} is behind a later call`);
      serials.set(client, serial);
    }
  }
  for (const [key, { receipts }] of stored) {
    const positions = new Map();
    for (const { from, position } of receipts) {
      const place = `entry ${position} of ${from}`;
      const note = unreceived.get(place);
      assert(note?.to === key, `${key} has a receipt too many for ${place}`);
      unreceived.delete(place);
      if (note.delayMs !== undefined) continue;
      assert(position > (positions.get(from) ?? 0), `the message of ${place} is behind a later one`);
      positions.set(from, position);
    }
  }
  const [lost] = unreceived.keys();
  assert(lost === undefined, `${unreceived.size} messages are lost, such as that of ${lost}`);
}
