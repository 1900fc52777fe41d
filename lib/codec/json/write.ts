/** Turns the value of a type into one line of JSON, in the form that `JsonReader` takes. */
import type { TypeNode } from '../../contract/signature.js';
import { propertyOf } from '../objects.js';
import { stepTo, ValueError, within } from '../value-error.js';
import { unwrap } from './absence.js';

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

function writeDate(date: Date): string {
  if (Number.isNaN(date.getTime())) throw new ValueError('an invalid Date has no JSON form');
  return `"${date.toISOString()}"`;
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
  ['date', writeDate],
  ['void', () => 'null'],
  ['retired', () => 'null'],
  ['callback', () => '"<callback>"'],
  ['stream', () => '"<stream>"'],
]);

/** Joining is slower than appending for a few parts, but leaves no node of a rope for each of many. */
const MANY = 64;

function listWriter(open: string, close: string, write: AnyWrite): (items: readonly unknown[]) => string {
  return (items) => {
    let at = 0;
    try {
      if (items.length > MANY)
        return open + Array.from(items, (_, index) => write(items[(at = index)])).join() + close;
      let json = open;
      for (; at < items.length; at++) json += at === 0 ? write(items[at]) : `,${write(items[at])}`;
      return json + close;
    } catch (error) {
      throw within(error, `[${at}]`);
    }
  };
}

class JsonWriter {
  private readonly writers = new Map<number, AnyWrite>();

  constructor(private readonly types: readonly TypeNode[]) {}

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
    const { kind, of = [], service } = this.types[index];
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
        return this.union(index);
      case 'ref':
        return () => JSON.stringify(`<ref ${service}>`);
      default:
        return LEAVES.get(kind) ?? JSON.stringify;
    }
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
    return (items: readonly unknown[]) => {
      let json = '[';
      let at = 0;
      try {
        for (; at < writers.length; at++)
          json += at === 0 ? writers[at](items[at]) : `,${writers[at](items[at])}`;
      } catch (error) {
        throw within(error, `[${at}]`);
      }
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
        try {
          if (value !== undefined) json += (json === '' ? first : later) + write(value);
        } catch (error) {
          throw within(error, stepTo(name));
        }
      }
      return json === '' ? '{}' : `${json}}`;
    };
  }

  private union(index: number): Write {
    const { of = [], names = [], bare } = this.types[index];
    const variants = new Map(
      names.map((name, at) => [
        name,
        { head: `{"type":${JSON.stringify(name)},"value":`, write: this.of(of[at]) },
      ]),
    );
    return ({ type, value }: Variant) => {
      const { head, write } = variants.get(type)!;
      try {
        return bare ? write(value) : `${head}${write(value)}}`;
      } catch (error) {
        throw within(error, bare ? '' : '.value');
      }
    };
  }
}

const writers = new WeakMap<object, JsonWriter>();

/**
 * What writes the values of one type. They must fit it, as those do that a payload was decoded to. It throws
 * `ValueError` for an invalid date.
 */
export function jsonWriterOf(types: readonly TypeNode[], index: number): (value: unknown) => string {
  let writer = writers.get(types);
  if (writer === undefined) writers.set(types, (writer = new JsonWriter(types)));
  const write = writer.of(index);
  return (value) => (value === undefined || value === null ? 'null' : write(value));
}

export function writeJson(types: readonly TypeNode[], index: number, value: unknown): string {
  return jsonWriterOf(types, index)(value);
}
