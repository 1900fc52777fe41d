/**
 * The hash of a shard key: FNV-1a over the key's canonical bytes, then MurmurHash3's finaliser, because
 * FNV's low bits are weak and they choose the shard. `docs/internals/protocol.md` specifies it.
 */
import type { Method } from './service.js';
import { type AnyType, type Literal, SCALARS, type Shape, shapeOf } from './shape.js';

const FNV_OFFSET_BASIS = 0x811c9dc5 | 0;
const FNV_PRIME = 0x01000193;
const scratch = new DataView(new ArrayBuffer(8));
const encoder = new TextEncoder();

function finalise(hash: number): number {
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return hash ^ (hash >>> 16);
}

export function hashBytes(bytes: Uint8Array, start: number, end: number): number {
  let hash = FNV_OFFSET_BASIS;
  for (let at = start; at < end; at++) hash = Math.imul(hash ^ bytes[at], FNV_PRIME);
  return finalise(hash);
}

/** Hashes a 64-bit value, given as its two halves, as eight little-endian bytes. */
export function hashWords(low: number, high: number): number {
  let hash = FNV_OFFSET_BASIS;
  for (let shift = 0; shift < 32; shift += 8) hash = Math.imul(hash ^ ((low >>> shift) & 0xff), FNV_PRIME);
  for (let shift = 0; shift < 32; shift += 8) hash = Math.imul(hash ^ ((high >>> shift) & 0xff), FNV_PRIME);
  return finalise(hash);
}

/** An ASCII string is its own UTF-8, so it is hashed without being encoded. */
function hashString(text: string): number {
  let hash = FNV_OFFSET_BASIS;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code > 0x7f) {
      const bytes = encoder.encode(text);
      return hashBytes(bytes, 0, bytes.length);
    }
    hash = Math.imul(hash ^ code, FNV_PRIME);
  }
  return finalise(hash);
}

/** The hash of a key's value, as a signed 32-bit integer. An integer hashes alike at every width. */
export function hashKey(key: unknown): number {
  if (typeof key === 'string') return hashString(key);
  // Unlike `instanceof`, this is also true of bytes from another realm.
  if (typeof key === 'object' && ArrayBuffer.isView(key))
    return hashBytes(key as Uint8Array, 0, key.byteLength);
  if (typeof key === 'bigint') {
    scratch.setBigInt64(0, key, true);
  } else {
    const number = Number(key);
    if (Number.isSafeInteger(number)) return hashWords(number | 0, Math.floor(number / 2 ** 32) | 0);
    if (Number.isNaN(number)) return hashWords(0, 0x7ff80000);
    scratch.setFloat64(0, number, true);
  }
  return hashWords(scratch.getInt32(0, true), scratch.getInt32(4, true));
}

export function shardOfHash(hash: number, shards: number): number {
  return (hash >>> 0) % shards;
}

export type KeyHasher = (args: readonly unknown[]) => number;

const KEY_KINDS: readonly string[] = [...SCALARS, 'string', 'bytes', 'enum'];

/** Where a method's key is, and of which kind it is as it crosses the wire. */
export interface KeyPath {
  readonly kind: string;
  /** Takes valid arguments. */
  readonly read: (args: readonly unknown[]) => unknown;
  /** As `read`, but a key of a custom type stays the user's own value. */
  readonly readGiven: (args: readonly unknown[]) => unknown;
  /** Of an enum. */
  readonly values: readonly Literal[] | undefined;
}

/** Compiles `shardBy` into a function from valid arguments to their key's hash. */
export function keyHasherOf(method: Method, label: string): KeyHasher | undefined {
  if (method.shardBy === undefined) return undefined;
  const { read } = keyPathOf(method, label);
  return (args) => hashKey(read(args));
}

/** For a method with `shardBy`. */
export function keyPathOf(method: Method, label: string): KeyPath {
  const steps: ((value: unknown) => unknown)[] = [];
  const unwrap = (type: AnyType): Shape => {
    const shape = shapeOf(type);
    if (shape.kind !== 'custom') return shape;
    steps.push((value) => shape.conversion.encode(value));
    return unwrap(shape.item);
  };
  const [index, ...path] = method.shardBy as [number, ...(string | number)[]];
  let stepsToGiven = 0;
  let shape = unwrap(method.args[index]);
  for (const name of path) {
    let part: AnyType | undefined;
    if (shape.kind === 'struct') part = shape.items[shape.names.indexOf(String(name))];
    if (shape.kind === 'tuple' && typeof name === 'number') part = shape.items[name];
    if (part === undefined) {
      throw new TypeError(
        `${label}: shardBy names ${JSON.stringify(name)}, which this ${shape.kind} does not have`,
      );
    }
    stepsToGiven = steps.push((value) => (value as Record<string | number, unknown>)[name]);
    shape = unwrap(part);
  }
  if (!KEY_KINDS.includes(shape.kind)) {
    throw new TypeError(
      `${label}: shardBy leads to a value of type ${shape.kind}, which cannot be a key.` +
        ' A key is a string, bytes, a number, a boolean, a date or an enum, and is never absent.' +
        " Use a path such as [0, 'id'] to reach into a struct.",
    );
  }
  if (shape.kind === 'f32') steps.push((value) => Math.fround(value as number));
  const readerOf = (taken: typeof steps): KeyPath['read'] =>
    taken.length === 0
      ? (args) => args[index]
      : (args) => taken.reduce((value, step) => step(value), args[index]);
  return {
    kind: shape.kind,
    read: readerOf(steps),
    readGiven: readerOf(steps.slice(0, stepsToGiven)),
    values: shape.kind === 'enum' ? shape.values : undefined,
  };
}
