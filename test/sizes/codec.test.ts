import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { test } from 'node:test';
import { t } from '../../lib/index.js';
import { roundTrip } from '../codec/payloads.js';
import { testCodecSizes } from './codec-properties.js';
import { KIB, MIB } from './documents.js';

test('a string is accepted after a large one has made the buffer grow', () => {
  const texts = ['x'.repeat(200_000), 'y'.repeat(2000)];
  assert.deepEqual(roundTrip(t.tuple(t.string, t.string), texts), texts);
});

test('a long array of short strings is accepted, however often the buffer grows', () => {
  const ids = Array.from({ length: 40_000 }, () => randomUUID());
  assert.deepEqual(roundTrip(t.array(t.string), ids), ids);
});

testCodecSizes({ runsAt: (size) => (size <= 256 * KIB ? 8 : size <= MIB ? 2 : 1), maxItems: 200 });
