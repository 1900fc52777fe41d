/** Reads what `entry-writer.ts` writes. Whatever would be dropped or altered throws. */
import { membersOf, readJson } from '../../codec/json/document.js';
import { integerReader } from '../../codec/json/numbers.js';
import { readBytes, readDate, readString } from '../../codec/json/scalars.js';
import { isNumber } from '../../codec/json/scanner.js';
import { ValueError, within } from '../../codec/value-error.js';
import { quote } from '../../contract/errors.js';
import { hashKey } from '../../contract/key.js';
import { type Octets, toOctets } from '../octets.js';
import type { Address, Message, Stored } from '../store.js';
import { decodeUntyped, encodeUntyped } from '../untyped.js';
import type { Entry, EntryType } from './admin.js';
import type { JsonType, Revision, StoredTypes } from './stored-types.js';

const readI32 = integerReader('i32');
const readText = (json: string): string => readJson(json, readString);

function readCount(json: string): number {
  return readJson(json, (input) => {
    const count = isNumber(input.peek()) ? input.number() : NaN;
    return Number.isSafeInteger(count) && count >= 0 ? count : input.mismatch('a whole number', 0);
  });
}

function readAddress(json: string): Address {
  const members = json.startsWith('{') ? membersOf(json) : undefined;
  const [service, key] = [members?.get('service'), members?.get('key')];
  if (members?.size !== 2 || service === undefined || key === undefined)
    throw new ValueError('expected an object with a service and a key');
  return { service: readText(service), key: readText(key) };
}

/** A server finds its revision by the text, so the fields get their order back, which a JSON tool may have changed. */
function readSchema(json: string): string {
  const { version, key, state, tables, messages, ...rest } = Object(JSON.parse(json)) as Record<
    string,
    unknown
  >;
  return JSON.stringify({ version, key, state, tables, messages, ...rest });
}

const readOctets = (json: string): Octets => toOctets(readJson(json, readBytes));
const readTime = (json: string): number =>
  isNumber(json.charCodeAt(0)) ? readCount(json) : readJson(json, readDate).getTime();

/** The fields of one line. Each is taken once, so that those which nobody wants can be refused. */
export class Fields {
  private readonly left: Map<string, string>;

  /** Throws a `JsonSyntaxError` for what is not JSON. */
  constructor(line: string) {
    this.left = membersOf(line);
  }

  has(name: string): boolean {
    return this.left.has(name);
  }

  take<Value>(name: string, read: (json: string) => Value): Value {
    const json = this.left.get(name);
    if (json === undefined) throw new Error(`the field ${name} is missing`);
    this.left.delete(name);
    try {
      return read(json);
    } catch (cause) {
      throw new Error(within(cause, name).explain(), { cause });
    }
  }

  text(name: string): string {
    return this.take(name, readText);
  }

  count(name: string): number {
    return this.take(name, readCount);
  }

  assertAllTaken(): void {
    for (const name of this.left.keys()) throw new Error(`the field ${quote(name)} does not belong here`);
  }
}

const addressIn = (fields: Fields): Address => ({ service: fields.text('service'), key: fields.text('key') });

function valueIn(fields: Fields, name: string, type: JsonType): Octets {
  return fields.has(`${name}Base64`)
    ? fields.take(`${name}Base64`, readOctets)
    : fields.take(name, (json) => type.fromJson(json));
}

function storedIn(
  fields: Fields,
  types: StoredTypes,
  at: Address,
  typeIn: (of: Revision) => JsonType,
): Stored {
  const revision = fields.count('revision');
  return { revision, value: valueIn(fields, 'value', typeIn(types.revision(at.service, revision))) };
}

function principalIn(fields: Fields): Octets | undefined {
  if (fields.has('principal')) return fields.take('principal', (json) => encodeUntyped(JSON.parse(json)));
  if (!fields.has('principalBase64')) return undefined;
  return fields.take('principalBase64', (json) => {
    const octets = readOctets(json);
    decodeUntyped(octets);
    return octets;
  });
}

function messageIn(fields: Fields, types: StoredTypes, isTimer: boolean): Message {
  const to = fields.take('to', readAddress);
  const method = fields.text('method');
  const revision = fields.count('revision');
  const schema = types.revision(to.service, revision);
  const hash = fields.take('hash', (json) => readJson(json, readI32) as number);
  // The hash chooses the shard, so a wrong one would let two shards write one key.
  if (schema.keyKind === 'string' && hash !== hashKey(to.key))
    throw new Error(`the hash of the key ${quote(to.key)} is ${hashKey(to.key)}, not ${hash}`);
  return {
    to,
    from: fields.take('from', readAddress),
    hash,
    method,
    revision,
    value: valueIn(fields, 'args', schema.message(method)),
    principal: principalIn(fields),
    timerId: isTimer || fields.has('timerId') ? fields.text('timerId') : undefined,
  };
}

export function readEntry(type: EntryType, fields: Fields, types: StoredTypes): Entry {
  switch (type) {
    case 'schema': {
      const schema = fields.take('schema', readSchema);
      return { type, service: fields.text('service'), revision: fields.count('revision'), schema };
    }
    case 'state': {
      const at = addressIn(fields);
      return { type, at, stored: storedIn(fields, types, at, ({ state }) => state) };
    }
    case 'row': {
      const [at, table, row] = [addressIn(fields), fields.text('table'), fields.text('row')];
      return { type, at, table, row, stored: storedIn(fields, types, at, (of) => of.table(table)) };
    }
    case 'deadLetter':
      return {
        type,
        id: fields.count('id'),
        diedAt: fields.take('diedAt', readTime),
        tries: fields.count('tries'),
        error: fields.text('error'),
        message: messageIn(fields, types, false),
      };
    case 'message':
      return { type, tries: fields.count('tries'), message: messageIn(fields, types, false) };
    case 'timer':
      return { type, dueAt: fields.take('dueAt', readTime), message: messageIn(fields, types, true) };
    case 'result':
      return {
        type,
        at: addressIn(fields),
        idempotencyKey: fields.text('idempotencyKey'),
        expiresAt: fields.take('expiresAt', readTime),
        result: fields.take('resultBase64', readOctets),
      };
  }
}
