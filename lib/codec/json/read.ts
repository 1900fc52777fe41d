/** Turns JSON into the value of a type, in one pass. Input that would be dropped or altered is refused. */
import type { TypeNode } from '../../contract/signature.js';
import { Fault } from '../fault.js';
import { holdsNull, isWrapper, unwrap } from './absence.js';
import { readAnyJson } from './any.js';
import {
  arrayReader,
  AS_MAP,
  AS_RECORD,
  collectionReader,
  entriesReader,
  nonEmptyReader,
  type Part,
  structReader,
  tupleReader,
} from './containers.js';
import { countingConversions } from './conversions.js';
import type { Read } from './input.js';
import { integerReader, readF32, readF64 } from './numbers.js';
import { enumReader, readBool, readBytes, readDate, readString, readVoid } from './scalars.js';
import { Token } from './scanner.js';
import { oneOfReader, taggedReader } from './unions.js';

const LEAVES = new Map<string, Read>([
  ...'i8 u8 i16 u16 i32 u32 i64 u64'.split(' ').map((kind) => [kind, integerReader(kind)] as const),
  ['f32', readF32],
  ['f64', readF64],
  ['bool', readBool],
  ['string', readString],
  ['bytes', readBytes],
  ['date', readDate],
  ['json', readAnyJson],
  ['void', readVoid],
  ['retired', readVoid],
]);
const VECTORS = ['array', 'set', 'map', 'record', 'stream'];

/** The readers of the types of one signature. Each is compiled when first asked for. */
export class JsonReader {
  private readonly readers = new Map<number, Read>();
  private readonly countsConversions: boolean;

  constructor(private readonly types: readonly TypeNode[]) {
    this.countsConversions = types.some(({ byValue }) => byValue);
  }

  of(index: number): Read {
    const known = this.readers.get(index);
    if (known !== undefined) return known;
    // A recursive type gets this for itself while it is compiled. Each enclosing `t.oneOf` may read it anew.
    const again: Read = (input) => {
      if (input.choices === 0) return read(input);
      const { at, steps, payloadBytes, conversions } = input;
      const reading = input.recall(again);
      return reading === undefined
        ? input.remember(again, at, steps, payloadBytes, conversions, read(input))
        : reading.value;
    };
    this.readers.set(index, again);
    const compiled = this.compile(index);
    const read = this.countsConversions ? countingConversions(this.types[index].kind, compiled) : compiled;
    this.readers.set(index, read);
    return read;
  }

  /** For an array with a value of each of these types. */
  tupleOf(indexes: readonly number[]): Read {
    return tupleReader(this.partsOf(indexes));
  }

  private partsOf(indexes: readonly number[]): Part[] {
    return indexes.map((index) => ({
      read: this.of(index),
      isOptional: ['optional', 'void', 'retired'].includes(this.types[index].kind),
    }));
  }

  private listOf(item: number): Read {
    const node = this.types[item];
    return arrayReader(this.of(item), isWrapper(node) || VECTORS.includes(node.kind));
  }

  private compile(index: number): Read {
    const { kind, of = [], names = [], values = [], bare, nonEmpty } = this.types[index];
    switch (kind) {
      case 'optional':
      case 'nullable':
        return this.wrapped(index);
      case 'enum':
        return enumReader(values);
      case 'array':
      case 'stream':
        return nonEmpty ? nonEmptyReader(this.listOf(of[0])) : this.listOf(of[0]);
      case 'set':
        return collectionReader(this.listOf(of[0]), (items) => new Set(items));
      case 'tuple':
        return this.tupleOf(of);
      case 'record':
        return entriesReader(this.of(of[0]), AS_RECORD);
      case 'map':
        return this.map(of);
      case 'struct':
        return structReader(names, this.partsOf(of));
      case 'union': {
        const variants = of.map((variant) => this.of(variant));
        return bare ? oneOfReader(this.types, index, variants) : taggedReader(names, variants);
      }
      default:
        return LEAVES.get(kind) ?? (() => new Fault(() => `a ${kind} cannot be given as JSON`));
    }
  }

  private map([key, value]: readonly number[]): Read {
    const pairs = arrayReader(this.tupleOf([key, value]), false, 'an array of [key, value] pairs');
    const readPairs = collectionReader(pairs, (entries) => new Map(entries));
    if (this.types[key].kind !== 'string') return readPairs;
    const readObject = entriesReader(this.of(value), AS_MAP);
    return (input) => (input.peek() === Token.OBJECT ? readObject(input) : readPairs(input));
  }

  /** A whole run of `optional`s and `nullable`s. */
  private wrapped(index: number): Read {
    const { kinds, inner } = unwrap(this.types, index);
    const read: Read = inner === undefined ? (input) => input.mismatch('null') : this.of(inner);
    const isOptional = kinds.includes('optional');
    const empty = kinds.includes('nullable') ? null : undefined;
    const takesNull = empty === null || !holdsNull(this.types, index);
    return (input) => {
      const token = input.peek();
      if (token === Token.NOTHING && isOptional) return undefined;
      return token === Token.NULL && takesNull && input.takeText('null') ? empty : read(input);
    };
  }
}
