import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { flatCodecOf } from '../../lib/codec/flat/payload.js';
import { t } from '../../lib/index.js';
import { anyCall } from './arbitraries.js';
import { officialRead, officialWrite } from './official.js';
import { argumentsOf, decode, encode } from './payloads.js';

test('the official runtime reads our payloads, and every value in them is aligned', () => {
  fc.assert(
    fc.property(anyCall, ({ method, args, result }) => {
      const codec = flatCodecOf(method);
      assert.deepEqual(officialRead(method.args, encode(codec.args, args)), args);
      assert.deepEqual(officialRead([method.result], encode(codec.result, result)), [result]);
    }),
    { numRuns: 300 },
  );
});

test("we read the official Builder's payloads", () => {
  fc.assert(
    fc.property(anyCall, ({ method, args, result }) => {
      const codec = flatCodecOf(method);
      assert.deepEqual(decode(codec.args, officialWrite(method.args, args)), args);
      assert.deepEqual(decode(codec.result, officialWrite([method.result], [result])), result);
    }),
    { numRuns: 300 },
  );
});

test('a scalar that the writer left out is zero', () => {
  const codec = argumentsOf(t.bool, t.i32, t.u64, t.date, t.enum('first', 'second'), t.optional(t.i32));
  assert.deepEqual(decode(codec, officialWrite([], [])), [false, 0, 0n, new Date(0), 'first', undefined]);
});

test('a string may be shared by many items', () => {
  const names = new Array(5000).fill('a name of thirty-two characters.');
  const bytes = officialWrite([t.array(t.string)], [names]);
  assert(bytes.length < 5 * names.length);
  assert.deepEqual(decode(argumentsOf(t.array(t.string)), bytes), [names]);
});
