/** Turns stored values into JSON and back by the schemas in their store, and so without the code that wrote them. */
import type { PayloadCodec } from '../../codec/format.js';
import { checkJson, readJson } from '../../codec/json/document.js';
import type { Read } from '../../codec/json/input.js';
import { JsonReader } from '../../codec/json/read.js';
import { writeJson } from '../../codec/json/write.js';
import { quote } from '../../contract/errors.js';
import { hashKey } from '../../contract/key.js';
import type { Literal } from '../../contract/shape.js';
import type { Signature } from '../../contract/signature.js';
import { decodeOctets, encodeOctets, type Octets } from '../octets.js';
import { entryOf, type Schema } from '../schema.js';
import { plainCodecOf } from '../shard/stored-service.js';
import type { Address } from '../store.js';
import type { EntryOf, Snapshot } from './admin.js';

/** The type of a state, of a table's rows or of a method's messages, in one revision. */
export class JsonType {
  private readonly signature: Signature;
  /** Unset if the type has a `t.flatbuffer`, whose schema is not stored. */
  private readonly codec: PayloadCodec | undefined;
  private read: Read | undefined;

  /** @param isList Its values are all the arguments of the signature, and not its only one. */
  constructor(
    signature: string,
    private readonly isList: boolean,
  ) {
    this.signature = JSON.parse(signature) as Signature;
    const { types } = this.signature;
    this.codec = types.some(({ kind }) => kind === 'flatbuffer') ? undefined : plainCodecOf(signature);
  }

  get enumValues(): Literal[] {
    return this.signature.types.flatMap(({ kind, values = [] }) => (kind === 'enum' ? values : []));
  }

  /** @param mustRoundTrip Gives `undefined` unless `fromJson` would make the same bytes of it. */
  toJson(octets: Octets, mustRoundTrip: boolean): string | undefined {
    if (this.codec === undefined) return undefined;
    const { types, args } = this.signature;
    try {
      const values = decodeOctets(this.codec, octets) as unknown[];
      const items = args.map((index, at) => writeJson(types, index, values[at])).join();
      const json = this.isList ? `[${items}]` : items;
      if (!mustRoundTrip) return json;
      // The brackets stand for the object around it, which counts towards the parser's depth.
      checkJson(`[${json}]`);
      return this.fromJson(json) === octets ? json : undefined;
    } catch {
      return undefined;
    }
  }

  /** Throws `ValueError`. */
  fromJson(json: string): Octets {
    if (this.codec === undefined) throw new Error('a type with a flatbuffer cannot be given as JSON');
    const { types, args } = this.signature;
    this.read ??= this.isList ? new JsonReader(types).tupleOf(args) : new JsonReader(types).of(args[0]);
    const value = readJson(json, this.read);
    return encodeOctets(this.codec, this.isList ? value : [value]);
  }
}

/** The types of one revision of a service. */
export class Revision {
  readonly keyKind: string;
  readonly state: JsonType;
  private readonly tables: Record<string, JsonType>;
  private readonly messages: Record<string, JsonType>;

  constructor({ key, state, tables, messages }: Schema) {
    const typesOf = (signatures: Schema['tables'], isList: boolean): Record<string, JsonType> =>
      Object.fromEntries(
        Object.entries(signatures).map(([name, each]) => [name, new JsonType(each, isList)]),
      );
    this.keyKind = key;
    this.state = new JsonType(state, false);
    this.tables = typesOf(tables, false);
    this.messages = typesOf(messages, true);
  }

  /** Of every enum in the arguments of a method that writes. That of the key is one of them. */
  get enumValues(): Literal[] {
    return Object.values(this.messages).flatMap(({ enumValues }) => enumValues);
  }

  table(name: string): JsonType {
    return entryOf(this.tables, name) ?? missing(`its schema has no table ${quote(name)}`);
  }

  message(method: string): JsonType {
    return entryOf(this.messages, method) ?? missing(`its schema has no method ${quote(method)} that writes`);
  }
}

function missing(why: string): never {
  throw new Error(why);
}

function keyOf(kind: string, text: string): unknown {
  if (kind === 'string') return text;
  if (kind === 'bytes') return Buffer.from(text, 'hex');
  if (kind === 'bool') return text === 'true';
  return kind === 'i64' || kind === 'u64' ? BigInt(text) : Number(text);
}

/** Every revision of every service in a store. */
export class StoredTypes {
  private readonly revisions = new Map<string, Revision[]>();

  static async of(snapshot: Snapshot): Promise<StoredTypes> {
    const types = new StoredTypes();
    for await (const entry of snapshot.entries('schema')) types.add(entry);
    return types;
  }

  get services(): string[] {
    return [...this.revisions.keys()];
  }

  add({ service, revision, schema: text }: EntryOf<'schema'>): void {
    const revisions = this.revisions.get(service) ?? [];
    if (revision !== revisions.length + 1)
      throw new Error(`expected revision ${revisions.length + 1} of ${quote(service)}, got ${revision}`);
    try {
      const schema = JSON.parse(text) as Schema;
      if (!Number.isSafeInteger(schema.version) || typeof schema.key !== 'string')
        throw new Error('it has no version or no key');
      revisions.push(new Revision(schema));
    } catch (cause) {
      throw new Error(`the schema of revision ${revision} of ${quote(service)} is malformed`, { cause });
    }
    this.revisions.set(service, revisions);
  }

  /** The hash of the key whose `keyText` this is. */
  hashOf({ service, key }: Address): number {
    const { keyKind } = this.revision(service, 1);
    if (keyKind !== 'enum') return hashKey(keyOf(keyKind, key));
    const values = this.revisions.get(service)!.flatMap(({ enumValues }) => enumValues);
    const [value, ...others] = new Set(values.filter((each) => String(each) === key));
    if (value === undefined || others.length > 0)
      missing(`the schemas of ${quote(service)} do not tell which value of an enum the key ${quote(key)} is`);
    return hashKey(value);
  }

  revision(service: string, revision: number): Revision {
    return (
      this.revisions.get(service)?.[revision - 1] ??
      missing(`there is no schema for revision ${revision} of ${quote(service)}`)
    );
  }
}
