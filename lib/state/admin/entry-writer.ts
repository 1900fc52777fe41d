/** Entries as JSON. `docs/internals/stored-format.md` specifies the fields, and `entry-reader.ts` reads them. */
import { type Octets, toBytes } from '../octets.js';
import type { Address, Message, Stored } from '../store.js';
import { decodeUntyped, encodeUntyped } from '../untyped.js';
import type { Entry } from './admin.js';
import type { JsonType, StoredTypes } from './stored-types.js';

const json = JSON.stringify;
const base64 = (octets: Octets): string => `"${toBytes(octets).toString('base64')}"`;
const time = (ms: number): string => json(new Date(ms).toJSON() ?? ms);

export const addressFields = ({ service, key }: Address): string =>
  `"service":${json(service)},"key":${json(key)}`;

function principalField(principal: Octets): string {
  try {
    const text = json(decodeUntyped(principal));
    if (encodeUntyped(JSON.parse(text)) === principal) return `"principal":${text}`;
  } catch {
    // It has what JSON has not, such as a bigint.
  }
  return `"principalBase64":${base64(principal)}`;
}

export class EntryWriter {
  /** @param isExact A value is JSON only if that gives its bytes back. Otherwise any that can be decoded is. */
  constructor(
    private readonly types: StoredTypes,
    private readonly isExact: boolean,
  ) {}

  /** The inside of a JSON object, without the entry's type and, unless it is a message, its address. */
  fieldsOf(entry: Entry): string {
    const { types } = this;
    switch (entry.type) {
      case 'schema':
        return `"service":${json(entry.service)},"revision":${entry.revision},"schema":${entry.schema}`;
      case 'state':
        return this.stored(
          'value',
          entry.stored,
          types.revision(entry.at.service, entry.stored.revision).state,
        );
      case 'row': {
        const { at, table, row, stored } = entry;
        const type = types.revision(at.service, stored.revision).table(table);
        return `"table":${json(table)},"row":${json(row)},${this.stored('value', stored, type)}`;
      }
      case 'deadLetter': {
        const { id, diedAt, tries, error, message } = entry;
        return `"id":${id},"diedAt":${time(diedAt)},"tries":${tries},"error":${json(error)},${this.message(message)}`;
      }
      case 'message':
        return `"tries":${entry.tries},${this.message(entry.message)}`;
      case 'timer':
        return `"dueAt":${time(entry.dueAt)},${this.message(entry.message)}`;
      case 'result':
        return `"idempotencyKey":${json(entry.idempotencyKey)},"expiresAt":${time(entry.expiresAt)},"resultBase64":${base64(entry.result)}`;
    }
  }

  private stored(name: string, { revision, value }: Stored, type: JsonType): string {
    const text = type.toJson(value, this.isExact);
    return `"revision":${revision},${text === undefined ? `"${name}Base64":${base64(value)}` : `"${name}":${text}`}`;
  }

  private message(message: Message): string {
    const { from, to, method, revision, hash, timerId, principal } = message;
    const fields = [
      `"from":{${addressFields(from)}},"to":{${addressFields(to)}},"method":${json(method)}`,
      this.stored('args', message, this.types.revision(to.service, revision).message(method)),
    ];
    if (timerId !== undefined) fields.push(`"timerId":${json(timerId)}`);
    if (principal !== undefined) fields.push(principalField(principal));
    if (this.isExact) fields.push(`"hash":${hash}`);
    return fields.join();
  }
}
