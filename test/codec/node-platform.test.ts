import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import fc from 'fast-check';
import { createNodePlatform, nodePlatform } from '../../lib/codec/node-platform.js';
import { t } from '../../lib/contract/types.js';
import { anyText } from './arbitraries.js';
import { argumentsOf, decode, encode, on, refusalOf } from './payloads.js';

const codec = argumentsOf(t.string);

describe("without a Buffer's utf8Write and utf8Slice", () => {
  const fallback = createNodePlatform({});

  test('a string has the same bytes, and is read from shared memory too', () => {
    fc.assert(
      fc.property(anyText, fc.constantFrom(1, 200, 3000), (piece, times) => {
        const args = [piece.repeat(times)];
        const bytes = on(nodePlatform, () => encode(codec, args));
        const shared = new Uint8Array(new SharedArrayBuffer(bytes.length));
        shared.set(bytes);
        on(fallback, () => {
          assert.deepEqual(encode(codec, args), bytes);
          assert.deepEqual(decode(codec, bytes), args);
          assert.deepEqual(decode(codec, shared), args);
        });
      }),
    );
  });

  test('a lone surrogate and bytes that are not UTF-8 are still refused', () => {
    on(fallback, () => {
      assert.match(refusalOf(() => encode(codec, ['half \ud83d'])).message, /lone surrogate/);
      const bytes = encode(codec, ['some valid text']);
      bytes[Buffer.from(bytes).indexOf('valid')] = 0xff;
      assert.match(refusalOf(() => decode(codec, bytes)).message, /not valid UTF-8/);
    });
  });
});
