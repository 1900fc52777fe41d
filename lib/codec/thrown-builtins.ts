/**
 * Built-in objects inside a thrown value. Each travels as a string, bytes or an array, with the name of its class. A
 * receiver that does not know the class keeps that plain form.
 */
import { tagOf } from './objects.js';

export interface PlainForm<Value = string | Uint8Array | Iterable<unknown>> {
  value: Value;
  class?: string;
}

type TypedArrayClass = new (items: never[]) => object;

const TYPED_ARRAYS: readonly TypedArrayClass[] = [
  Int8Array,
  Uint8ClampedArray,
  Int16Array,
  Uint16Array,
  Int32Array,
  Uint32Array,
  Float32Array,
  Float64Array,
  BigInt64Array,
  BigUint64Array,
];

// Parsing a pattern can take thousands of times as long as reading it, and the pattern is a peer's.
const MAX_PATTERN_CHARACTERS = 4096;

export function plainFormOf(object: object): PlainForm | undefined {
  const tag = tagOf(object);
  if (tag === 'URL' || tag === 'URLSearchParams' || tag === 'RegExp')
    return { value: (object as URL).toString(), class: tag };
  if (tag === 'ArrayBuffer' || tag === 'SharedArrayBuffer')
    return { value: new Uint8Array(object as ArrayBuffer), class: 'ArrayBuffer' };
  if (!ArrayBuffer.isView(object)) return undefined;
  if (tag === 'Uint8Array') return { value: object as Uint8Array };
  if (tag !== 'DataView') return { value: object as Int8Array, class: tag };
  return { value: new Uint8Array(object.buffer, object.byteOffset, object.byteLength), class: tag };
}

/** Rebuilds the built-in objects of one thrown value. */
export class BuiltInReviver {
  private patternCharactersLeft = MAX_PATTERN_CHARACTERS;

  revive(value: string | Uint8Array | unknown[], className: string | undefined): unknown {
    if (className === undefined) return value;
    try {
      if (typeof value === 'string') return this.fromText(value, className);
      if (!Array.isArray(value)) return fromBytes(value, className);
      const Class = TYPED_ARRAYS.find(({ name }) => name === className);
      const isNumeric = value.every((item) => typeof item === 'number' || typeof item === 'bigint');
      return Class !== undefined && isNumeric ? new Class(value as never[]) : value;
    } catch {
      // Such as a flag of a RegExp that this engine lacks. The rest of the error still has to arrive.
      return value;
    }
  }

  private fromText(text: string, className: string): unknown {
    if (className === 'URL') return new URL(text);
    if (className === 'URLSearchParams') return new URLSearchParams(text);
    if (className !== 'RegExp' || (this.patternCharactersLeft -= text.length) < 0) return text;
    const end = text.lastIndexOf('/');
    return new RegExp(text.slice(1, end), text.slice(end + 1));
  }
}

function fromBytes(bytes: Uint8Array, className: string): unknown {
  // The bytes may be part of a larger buffer, so they are copied.
  if (className === 'ArrayBuffer') return bytes.slice().buffer;
  return className === 'DataView' ? new DataView(bytes.slice().buffer) : bytes;
}
