import assert from 'node:assert/strict';
import { test } from 'node:test';
import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { hashKey, keyHasherOf, shardOfHash } from '../../lib/contract/key.js';
import { SCALARS } from '../../lib/contract/shape.js';
import { method, t } from '../../lib/index.js';
import { anyText, valuesOf, Wrapped, wrapped } from '../codec/arbitraries.js';
import { roundTrip } from '../codec/payloads.js';

// A change to any of these moves keys to other shards, and breaks clients in other languages.
const VECTORS = [
  ['', 0xab3e7c0b],
  ['a', 0x1a80b1b3],
  ['foobar', 0x0c0da6dc],
  ['Zoë 😀', 0xabbd4333],
  [Uint8Array.of(0, 255), 0x4957cfb0],
  [0, 0xbb10dc19],
  [1, 0xa784f79a],
  [-1, 0x1fbca3d7],
  [2 ** 53 - 1, 0xf92c45f0],
  [-(2n ** 63n), 0xeedbaca0],
  [0.5, 0xc5f8724d],
  [2 ** 53, 0x5067e4ea],
  [NaN, 0xa45d446f],
  [true, 0xa784f79a],
  [new Date(1_700_000_000_000), 0x71408f0c],
];

function canonicalBytes(key) {
  if (typeof key === 'string' || key instanceof Uint8Array) return Buffer.from(key);
  const bytes = Buffer.alloc(8);
  const number = typeof key === 'bigint' ? key : Number(key);
  if (typeof number === 'bigint' || Number.isSafeInteger(number))
    bytes.writeBigUInt64LE(BigInt.asUintN(64, BigInt(number)));
  else if (Number.isNaN(number)) bytes.writeBigUInt64LE(0x7ff8n << 48n);
  else bytes.writeDoubleLE(number);
  return bytes;
}

const fnv1a = (bytes) =>
  bytes.reduce((hash, byte) => ((hash ^ BigInt(byte)) * 16777619n) % 2n ** 32n, 2166136261n);

function fmix32(hash) {
  hash = ((hash ^ (hash >> 16n)) * 0x85ebca6bn) % 2n ** 32n;
  hash = ((hash ^ (hash >> 13n)) * 0xc2b2ae35n) % 2n ** 32n;
  return hash ^ (hash >> 16n);
}

const referenceHash = (key) => Number(fmix32(fnv1a(canonicalBytes(key))));
const hasherOf = (type, shardBy = 0) => keyHasherOf(method([type], t.void, { shardBy }), 'test.Keys.get');

test('the reference gives the known values of FNV-1a and of the MurmurHash3 finaliser', () => {
  assert.deepEqual([fnv1a(Buffer.from('a')), fnv1a(Buffer.from('foobar'))], [0xe40c292cn, 0xbf9cf968n]);
  assert.deepEqual([fmix32(1n), fmix32(0xffffffffn)], [0x514e28b7n, 0x81f16f39n]);
});

test('keys have fixed hashes', () => {
  for (const [key, hash] of VECTORS)
    assert.deepEqual([key, hashKey(key) >>> 0, referenceHash(key)], [key, hash, hash]);
});

test('a key of any type hashes as the reference says, before and after the wire', () => {
  for (const type of [...SCALARS.map((kind) => t[kind]), t.string, t.bytes, t.enum('a', 2, 0.5, true)]) {
    const hasher = hasherOf(type);
    fc.assert(
      fc.property(valuesOf(type), (key) => {
        assert.equal(hasher([key]), referenceHash(key) | 0);
        assert.equal(hasher([roundTrip(type, key)]), hasher([key]));
      }),
    );
  }
});

test('an integer hashes alike as a number and as a bigint, and a string like its UTF-8', () => {
  fc.assert(fc.property(fc.maxSafeInteger(), (key) => assert.equal(hashKey(key), hashKey(BigInt(key)))));
  fc.assert(fc.property(anyText, (key) => assert.equal(hashKey(key), hashKey(Buffer.from(key)))));
});

test('a key that changes form on the wire hashes as it arrives', () => {
  for (const [type, key] of [
    [t.f32, 0.1],
    [t.i32, -0],
    [t.date, new Date(NaN)],
    [t.bytes, runInNewContext('Uint8Array.of(1, 2)')],
  ]) {
    assert.equal(hasherOf(type)([key]), hashKey(roundTrip(type, key)));
  }
});

test('a path leads through structs, tuples, lazy and custom types', () => {
  const type = wrapped(t.struct({ pair: t.lazy(() => t.tuple(t.u8, wrapped(t.string))) }));
  const hasher = keyHasherOf(method([t.u8, type], t.void, { shardBy: [1, 'pair', 1] }), 'label');
  assert.equal(hasher([0, new Wrapped({ pair: [1, new Wrapped('key')] })]), hashKey('key'));
  assert.equal(keyHasherOf(method([type], t.void), 'label'), undefined);
});

test('a path that leads to no key is an error that names the method', () => {
  const User = t.struct({ id: t.string, nick: t.optional(t.string), tags: t.array(t.string) });
  for (const [shardBy, message] of [
    [0, /^TypeError: test\.Keys\.get: shardBy leads to a value of type struct.*\[0, 'id'\]/],
    [[0, 'nick'], /type optional.*never absent/],
    [[0, 'ID'], /test\.Keys\.get: shardBy names "ID", which this struct does not have/],
    [[0, 'tags', 0], /names 0, which this array does not have/],
    [[0, 'id', 'length'], /which this string does not have/],
  ]) {
    assert.throws(() => hasherOf(User, shardBy), message);
  }
});

test('keys with a pattern spread evenly over the shards', () => {
  for (const keyAt of [(at) => at, (at) => at * 1024, (at) => `user:${at}`]) {
    for (const shards of [2, 3, 8]) {
      const counts = new Array(shards).fill(0);
      for (let at = 0; at < 2000 * shards; at++) counts[shardOfHash(hashKey(keyAt(at)), shards)]++;
      assert(
        counts.every((count) => Math.abs(count - 2000) < 200),
        `${keyAt}: ${counts}`,
      );
    }
  }
});
