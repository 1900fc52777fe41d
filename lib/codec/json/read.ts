/** Turns JSON into the value of a type. Input that would be dropped or altered throws a `ValueError`. */
import { checkVariant, COLLECTIONS } from '../checks.js';
import { stepTo, ValueError, within } from '../value-error.js';
import type { TypeNode } from '../../contract/signature.js';
import { formatType } from '../../contract/notation.js';
import { type Json, JsonNumber, type JsonObject } from './parse.js';
import { mismatch, readBytes, readDate, readFloat, readInteger } from './scalars.js';

const INTEGER = /^[iu](8|16|32|64)$/;

/** The kinds that each form of JSON can stand for, the most natural first. */
function kindsFor(json: Json | undefined): string[] {
  if (json instanceof JsonNumber) return 'enum f64 i32 u32 i16 u16 i8 u8 f32 i64 u64'.split(' ');
  if (json instanceof Map) return ['struct', 'record', 'map', 'union'];
  if (Array.isArray(json)) return ['array', 'tuple', 'set', 'map', 'stream', 'union'];
  if (typeof json === 'string')
    return ['enum', 'string', 'date', 'i64', 'u64', 'f64', 'f32', 'bytes', 'union'];
  return ['enum', 'bool', 'void', 'union'];
}

export class JsonReader {
  constructor(private readonly types: TypeNode[]) {}

  /** @param json `undefined` if it was left out. */
  read(index: number, json: Json | undefined, step = ''): unknown {
    try {
      return this.convert(index, json);
    } catch (error) {
      throw within(error, step);
    }
  }

  private convert(index: number, json: Json | undefined): unknown {
    const { kind, of = [], names = [], values = [], bare } = this.types[index];
    if (INTEGER.test(kind)) return readInteger(kind, json);
    switch (kind) {
      case 'f32':
      case 'f64':
        return readFloat(kind, json);
      case 'bytes':
        return readBytes(json);
      case 'date':
        return readDate(json);
      case 'bool':
        if (typeof json !== 'boolean') throw mismatch('true or false', json);
        return json;
      case 'string':
        if (typeof json !== 'string') throw mismatch('a string', json);
        if (!json.isWellFormed()) throw new ValueError('the string has a lone surrogate');
        return json;
      case 'void':
      case 'retired':
        if (json !== undefined && json !== null) throw mismatch('null', json);
        return undefined;
      case 'optional':
        if (json === undefined || (json === null && !this.holdsNull(of[0]))) return undefined;
        return this.read(of[0], json);
      case 'nullable':
        return json === null ? null : this.read(of[0], json);
      case 'enum': {
        const value = json instanceof JsonNumber ? readFloat('f64', json) : json;
        if (typeof value === 'object') throw mismatch(formatType(this.types, index), json);
        return values[checkVariant(new Map(values.map((each, at) => [each, at])), value)];
      }
      case 'array':
      case 'stream':
        return this.items(of[0], json);
      case 'set':
        return COLLECTIONS.set.fromList(this.items(of[0], json));
      case 'tuple':
        return this.tuple(of, json);
      case 'record':
        return Object.fromEntries(this.entries(of[0], json));
      case 'map':
        if (json instanceof Map && this.types[of[0]].kind === 'string')
          return new Map(this.entries(of[1], json));
        if (!Array.isArray(json)) throw mismatch('an array of [key, value] pairs', json);
        return COLLECTIONS.map.fromList(json.map((pair, at) => this.tuple(of, pair, `[${at}]`)));
      case 'struct': {
        const fields = fieldsOf(json, names);
        return Object.fromEntries(
          names.map((name, at) => [name, this.read(of[at], fields.get(name), stepTo(name))]),
        );
      }
      case 'union':
        return bare ? this.bareUnion(index, json) : this.taggedUnion(index, json);
      default:
        throw new ValueError(`a ${kind} cannot be given as JSON`);
    }
  }

  private items(item: number, json: Json | undefined): unknown[] {
    if (!Array.isArray(json)) throw mismatch('an array', json);
    return json.map((each, at) => this.read(item, each, `[${at}]`));
  }

  private tuple(items: readonly number[], json: Json | undefined, step = ''): unknown[] {
    if (!Array.isArray(json) || json.length > items.length)
      throw within(mismatch(`an array of ${items.length}`, json), step);
    return items.map((item, at) => this.read(item, json[at], `${step}[${at}]`));
  }

  private entries(item: number, json: Json | undefined): [string, unknown][] {
    if (!(json instanceof Map)) throw mismatch('an object', json);
    return [...json].map(([key, value]) => [key, this.read(item, value, stepTo(key))]);
  }

  private taggedUnion(index: number, json: Json | undefined): unknown {
    const { of = [], names = [] } = this.types[index];
    const fields = fieldsOf(json, ['type', 'value']);
    const at = names.indexOf(fields.get('type') as string);
    if (at < 0) throw within(new ValueError(`expected one of ${JSON.stringify(names)}`), '.type');
    return { type: names[at], value: this.read(of[at], fields.get('value'), '.value') };
  }

  /**
   * Reads a `t.oneOf` as the first variant that accepts the JSON. Writing `{ type, value }` selects a variant that
   * would never be first, such as a date beside a string.
   */
  private bareUnion(index: number, json: Json | undefined): unknown {
    const { of = [], names = [] } = this.types[index];
    const kinds = kindsFor(json);
    const rankOf = (at: number): number => kinds.indexOf(this.types[this.unwrap(of[at])].kind);
    const plausible = [...of.keys()]
      .filter((at) => rankOf(at) >= 0 || json === null)
      .sort((a, b) => rankOf(a) - rankOf(b));
    const candidates =
      plausible.length > 1 ? plausible.filter((at) => this.hasTagsOf(of[at], json)) : plausible;
    let failure: ValueError | undefined;
    for (const at of candidates) {
      try {
        return { type: names[at], value: this.read(of[at], json) };
      } catch (error) {
        failure ??= error as ValueError;
      }
    }
    const isTagged = json instanceof Map && json.size === 2 && json.has('type') && json.has('value');
    if (isTagged && candidates.length === 0) return this.taggedUnion(index, json);
    throw failure ?? mismatch(formatType(this.types, index), json);
  }

  /** Whether `null` is a value of the type, and so must not be read as a value that was left out. */
  private holdsNull(index: number, seen = new Set<number>()): boolean {
    const { kind, of = [], bare } = this.types[index];
    if (kind === 'nullable') return true;
    if ((kind !== 'optional' && !bare) || seen.has(index)) return false;
    return of.some((inner) => this.holdsNull(inner, seen.add(index)));
  }

  private unwrap(index: number): number {
    const { kind, of } = this.types[index];
    return kind === 'optional' || kind === 'nullable' ? of![0] : index;
  }

  /**
   * Whether the JSON matches a struct's tags: the fields with only one possible value, which usually mark a variant.
   */
  private hasTagsOf(index: number, json: Json | undefined): boolean {
    const { kind, of = [], names = [] } = this.types[index];
    if (kind !== 'struct' || !(json instanceof Map)) return true;
    return of.every((field, at) => {
      const given = json.get(names[at]);
      const { values } = this.types[field];
      return values?.length !== 1 || values[0] === (given instanceof JsonNumber ? Number(given.text) : given);
    });
  }
}

function fieldsOf(json: Json | undefined, names: readonly string[]): JsonObject {
  if (!(json instanceof Map)) throw mismatch('an object', json);
  for (const key of json.keys()) {
    if (!names.includes(key))
      throw within(
        new ValueError(`there is no such field. There are: ${names.join(', ') || 'none'}`),
        stepTo(key),
      );
  }
  return json;
}
