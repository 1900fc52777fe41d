/** Turns the value of a type into one line of JSON, in the form that `JsonReader` takes. */
import { isDeepStrictEqual } from 'node:util';
import type { TypeNode } from '../../contract/signature.js';
import { propertyOf } from '../flat/table.js';
import { ValueError } from '../value-error.js';
import { holdsNull, unwrap } from './absence.js';
import { DOCUMENT } from './document.js';
import { Fault, Input } from './input.js';
import { JsonReader } from './read.js';
import { formOf, variantsByForm } from './unions.js';

/**
 * They differ only where the plain form would be read as another value. There `exact` names the variant of a
 * `t.oneOf`, and leaves out an `undefined` that would be read as `null`, if the reader takes that.
 */
export type JsonStyle = 'exact' | 'plain';

type Write = (value: never) => string;
type AnyWrite = (value: unknown) => string;

interface Variant {
  readonly type: string;
  readonly value: unknown;
}

// eslint-disable-next-line no-control-regex -- JSON escapes these
const NEEDS_ESCAPE = /["\\\0-\x1f\ud800-\udfff]/;

function writeString(text: string): string {
  return NEEDS_ESCAPE.test(text) ? JSON.stringify(text) : `"${text}"`;
}

function writeFloat(value: number): string {
  if (!Number.isFinite(value)) return `"${value}"`;
  return Object.is(value, -0) ? '-0' : `${value}`;
}

const LEAVES = new Map<string, Write>([
  ...'bool i8 u8 i16 u16 i32 u32'.split(' ').map((kind) => [kind, String] as const),
  ['f32', (value: number) => writeFloat(Math.fround(value))],
  ['f64', writeFloat],
  ['i64', (value: bigint) => `"${value}"`],
  ['u64', (value: bigint) => `"${value}"`],
  ['string', writeString],
  ['enum', (value: unknown) => (typeof value === 'string' ? writeString(value) : String(value))],
  [
    'bytes',
    (bytes: Uint8Array) =>
      `"${Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('base64')}"`,
  ],
  ['date', (date: Date) => (Number.isNaN(date.getTime()) ? 'null' : `"${date.toISOString()}"`)],
  ['void', () => 'null'],
  ['retired', () => 'null'],
  ['callback', () => '"<callback>"'],
  ['stream', () => '"<stream>"'],
]);

/** Joining is slower than appending for a few parts, but leaves no node of a rope for each of many. */
const MANY = 64;

function listWriter(open: string, close: string, write: AnyWrite): (items: readonly unknown[]) => string {
  return (items) => {
    if (items.length > MANY) return open + Array.from(items, (item) => write(item)).join() + close;
    let json = open;
    for (let at = 0; at < items.length; at++) json += at === 0 ? write(items[at]) : `,${write(items[at])}`;
    return json + close;
  };
}

class JsonWriter {
  private readonly writers = new Map<number, AnyWrite>();
  private readonly reader: JsonReader;

  constructor(
    private readonly types: readonly TypeNode[],
    private readonly style: JsonStyle,
  ) {
    this.reader = new JsonReader(types);
  }

  of(index: number): AnyWrite {
    const known = this.writers.get(index);
    if (known !== undefined) return known;
    // A recursive type gets this for itself while it is compiled.
    this.writers.set(index, (value) => write(value));
    const write = this.compile(index) as AnyWrite;
    this.writers.set(index, write);
    return write;
  }

  private compile(index: number): Write {
    const { kind, of = [], bare, service } = this.types[index];
    switch (kind) {
      case 'optional':
      case 'nullable': {
        const { inner } = unwrap(this.types, index);
        const write = inner === undefined ? () => 'null' : this.of(inner);
        return (value: unknown) => (value === undefined || value === null ? 'null' : write(value));
      }
      case 'array':
        return listWriter('[', ']', this.of(of[0]));
      case 'set': {
        const write = listWriter('[', ']', this.of(of[0]));
        return (set: Set<unknown>) => write([...set]);
      }
      case 'tuple':
        return this.tuple(of);
      case 'record': {
        const write = this.members(of[0]);
        return (record: object) => write(Object.entries(record));
      }
      case 'map': {
        const isObject = this.types[of[0]].kind === 'string';
        const write = isObject ? this.members(of[1]) : listWriter('[', ']', this.tuple(of) as AnyWrite);
        return (map: Map<unknown, unknown>) => write([...map]);
      }
      case 'struct':
        return this.struct(index);
      case 'union':
        return bare ? this.oneOf(index) : this.tagged(index);
      case 'ref':
        return () => JSON.stringify(`<ref ${service}>`);
      default:
        return LEAVES.get(kind) ?? JSON.stringify;
    }
  }

  /** Whether `undefined` must be left out, because `null` is another value of the type. */
  private omitsUndefined(index: number): boolean {
    return this.style === 'exact' && holdsNull(this.types, index);
  }

  private members(item: number): (entries: readonly unknown[]) => string {
    const write = this.of(item);
    return listWriter('{', '}', (entry) => {
      const [key, value] = entry as [string, unknown];
      return `${writeString(key)}:${write(value)}`;
    });
  }

  private tuple(parts: readonly number[]): Write {
    const writers = parts.map((part) => this.of(part));
    const omits = parts.map((part) => this.omitsUndefined(part));
    return (items: readonly unknown[]) => {
      let { length } = writers;
      for (let at = length - 1; at >= 0 && items[at] === undefined; at--) if (omits[at]) length = at;
      let json = '[';
      for (let at = 0; at < length; at++)
        json += at === 0 ? writers[at](items[at]) : `,${writers[at](items[at])}`;
      return `${json}]`;
    };
  }

  private struct(index: number): Write {
    const { of = [], names = [] } = this.types[index];
    const fields = names.map((name, at) => {
      const key = `${JSON.stringify(name)}:`;
      return { name, first: `{${key}`, later: `,${key}`, write: this.of(of[at]) };
    });
    return (struct: Record<string, unknown>) => {
      let json = '';
      for (const { name, first, later, write } of fields) {
        const value = propertyOf(struct, name);
        if (value !== undefined) json += (json === '' ? first : later) + write(value);
      }
      return json === '' ? '{}' : `${json}}`;
    };
  }

  private tagged(index: number): (variant: Variant, json?: string) => string {
    const { of = [], names = [] } = this.types[index];
    const variants = new Map(
      names.map((name, at) => [
        name,
        {
          head: `{"type":${JSON.stringify(name)}`,
          write: this.of(of[at]),
          omits: this.omitsUndefined(of[at]),
        },
      ]),
    );
    return ({ type, value }, json) => {
      const { head, write, omits } = variants.get(type)!;
      return value === undefined && omits ? `${head}}` : `${head},"value":${json ?? write(value)}}`;
    };
  }

  private oneOf(index: number): Write {
    const { of = [], names = [] } = this.types[index];
    const writers = new Map(names.map((name, at) => [name, this.of(of[at])]));
    if (this.style === 'plain') return ({ type, value }: Variant) => writers.get(type)!(value);
    const writeTagged = this.tagged(index);
    const firstByForm = variantsByForm(this.types, index).map(([first]) => names[first]);
    // Beside a variant that is an object, `{ type, value }` is seldom taken. Looking into its text would flatten that.
    const objects = new Set(names.filter((_, at) => ['struct', 'record'].includes(this.types[of[at]].kind)));
    return (variant: Variant) => {
      const json = writers.get(variant.type)!(variant.value);
      if (objects.has(variant.type)) return json;
      if (firstByForm[formOf(json.charCodeAt(0))] === variant.type || this.readsBack(index, json, variant))
        return json;
      const tagged = writeTagged(variant, json);
      return this.readsBack(index, tagged, variant) ? tagged : json;
    };
  }

  /** Another variant will do if it has the same value, since a `t.oneOf` arrives without its variant's name. */
  private readsBack(index: number, json: string, { type, value }: Variant): boolean {
    try {
      const found = this.reader.of(index)(new Input(json, DOCUMENT)) as Variant | Fault;
      return !(found instanceof Fault) && (found.type === type || isDeepStrictEqual(found.value, value));
    } catch (error) {
      if (error instanceof ValueError) return false;
      throw error;
    }
  }
}

const writers = { exact: new WeakMap<object, JsonWriter>(), plain: new WeakMap<object, JsonWriter>() };

/** What writes the values of one type. They must fit it, as those do that a payload was decoded to. */
export function jsonWriterOf(
  types: readonly TypeNode[],
  index: number,
  style: JsonStyle = 'exact',
): (value: unknown) => string {
  let writer = writers[style].get(types);
  if (writer === undefined) writers[style].set(types, (writer = new JsonWriter(types, style)));
  const write = writer.of(index);
  return (value) => (value === undefined || value === null ? 'null' : write(value));
}

export function writeJson(
  types: readonly TypeNode[],
  index: number,
  value: unknown,
  style?: JsonStyle,
): string {
  return jsonWriterOf(types, index, style)(value);
}
