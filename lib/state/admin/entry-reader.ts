/** Reads what `entry-writer.ts` writes. Whatever would be dropped or altered throws. */
import { type Json, JsonNumber, type JsonObject, parseJson } from '../../codec/json/parse.js';
import { mismatch, readBytes, readDate, readInteger } from '../../codec/json/scalars.js';
import { ValueError, within } from '../../codec/value-error.js';
import { quote } from '../../contract/errors.js';
import { hashKey } from '../../contract/key.js';
import { type Octets, toOctets } from '../octets.js';
import type { Address, Message, Stored } from '../store.js';
import { decodeUntyped, encodeUntyped } from '../untyped.js';
import type { Entry, EntryType } from './admin.js';
import type { JsonType, Revision, StoredTypes } from './stored-types.js';

function readText(json: Json | undefined): string {
  if (typeof json !== 'string') throw mismatch('a string', json);
  if (!json.isWellFormed()) throw new ValueError('the string has a lone surrogate');
  return json;
}

function readCount(json: Json | undefined): number {
  const count = json instanceof JsonNumber ? Number(json.text) : NaN;
  if (!Number.isSafeInteger(count) || count < 0) throw mismatch('a whole number', json);
  return count;
}

function readAddress(json: Json | undefined): Address {
  if (!(json instanceof Map) || json.size !== 2) throw mismatch('an object with a service and a key', json);
  return { service: readText(json.get('service')), key: readText(json.get('key')) };
}

function plainOf(json: Json | undefined): unknown {
  if (json instanceof JsonNumber) return Number(json.text);
  if (json instanceof Map)
    return Object.fromEntries(Array.from(json, ([name, each]) => [name, plainOf(each)]));
  return Array.isArray(json) ? json.map(plainOf) : json;
}

/** A server finds its revision by the text, so the fields get their order back, which a JSON tool may have changed. */
function readSchema(json: Json): string {
  const { version, key, state, tables, messages, ...rest } = Object(plainOf(json)) as Record<string, unknown>;
  return JSON.stringify({ version, key, state, tables, messages, ...rest });
}

const readOctets = (json: Json | undefined): Octets => toOctets(readBytes(json));
const readTime = (json: Json | undefined): number =>
  json instanceof JsonNumber ? readCount(json) : readDate(json).getTime();

/** The fields of one line. Each is taken once, so that those which nobody wants can be refused. */
export class Fields {
  private readonly left: JsonObject;

  /** Throws a `SyntaxError` for what is not JSON. */
  constructor(line: string) {
    const json = parseJson(line);
    if (!(json instanceof Map)) throw mismatch('an object', json);
    this.left = json;
  }

  has(name: string): boolean {
    return this.left.has(name);
  }

  take<Value>(name: string, read: (json: Json) => Value): Value {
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
  if (fields.has('principal')) return fields.take('principal', (json) => encodeUntyped(plainOf(json)));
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
  const hash = fields.take('hash', (json) => readInteger('i32', json) as number);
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
