/** What `shardrpc state` prints of a store, as lines of JSON. */
import { quote } from '../contract/errors.js';
import type { Snapshot } from '../state/admin/admin.js';
import { addressFields, EntryWriter } from '../state/admin/entry-writer.js';
import { StoredTypes } from '../state/admin/stored-types.js';
import type { Address } from '../state/store.js';

function assertKnown({ services }: StoredTypes, service: string): void {
  if (!services.includes(service))
    throw new Error(
      `The store has no service ${quote(service)}. It has: ${services.map(quote).join(', ') || 'none'}`,
    );
}

async function firstOf<Item>(items: AsyncIterable<Item>): Promise<Item | undefined> {
  for await (const item of items) return item;
  return undefined;
}

export async function* keyLines(
  snapshot: Snapshot,
  only: string | undefined,
  prefix: string,
): AsyncIterable<string> {
  const types = await StoredTypes.of(snapshot);
  if (only !== undefined) assertKnown(types, only);
  for (const service of only === undefined ? types.services : [only])
    for await (const key of snapshot.keys(service, prefix)) yield `{${addressFields({ service, key })}}`;
}

export async function* deadLetterLines(snapshot: Snapshot): AsyncIterable<string> {
  const writer = new EntryWriter(await StoredTypes.of(snapshot), false);
  for await (const letter of snapshot.entries('deadLetter')) yield `{${writer.fieldsOf(letter)}}`;
}

/** One JSON object, with a line for each row, timer and message. */
export async function* linesOfKey(snapshot: Snapshot, at: Address): AsyncIterable<string> {
  const types = await StoredTypes.of(snapshot);
  assertKnown(types, at.service);
  const isListed = (await firstOf(snapshot.keys(at.service, at.key))) === at.key;
  if (!isListed && (await firstOf(snapshot.entries('message', at))) === undefined)
    throw new Error(`${quote(at.service)} has nothing stored for the key ${quote(at.key)}`);
  const writer = new EntryWriter(types, false);
  const state = await firstOf(snapshot.entries('state', at));
  yield '{';
  yield `  "service": ${JSON.stringify(at.service)},`;
  yield `  "key": ${JSON.stringify(at.key)},`;
  yield `  "state": ${state === undefined ? 'null' : `{${writer.fieldsOf(state)}}`},`;
  for (const type of ['row', 'timer', 'message'] as const) {
    // A line waits for the next, which decides what it ends with.
    let held: string | undefined;
    for await (const entry of snapshot.entries(type, at)) {
      yield held === undefined ? `  "${type}s": [` : `${held},`;
      held = `    {${writer.fieldsOf(entry)}}`;
    }
    if (held !== undefined) yield held;
    yield `  ${held === undefined ? `"${type}s": [` : ''}]${type === 'message' ? '' : ','}`;
  }
  yield '}';
}
