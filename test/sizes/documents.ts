/**
 * Documents of mixed types whose payloads have an exact size. Every buffer, slab, ring and frame on a call's way changes
 * its behaviour at a power of two, give or take a header, so the sizes here are around all of those and name none.
 */
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { classicFormat } from '../../lib/classic/marshal/format.js';
import { flatCodecOf } from '../../lib/codec/flat/payload.js';
import { PAYLOAD_START, Writer } from '../../lib/codec/writer.js';

export const KIB = 1024;
export const MIB = 1024 * KIB;

/** From `docs/internals/protocol.md` and `docs/guides/classic.md`. A payload's size is a multiple of `unit`. */
export const DIALECTS = {
  native: { codecOf: flatCodecOf, unit: 8, requestHeaderBytes: 32, maxFrameBytes: 16 * MIB },
  classic: { codecOf: classicFormat.codecOf, unit: 1, requestHeaderBytes: 24, maxFrameBytes: 10 * MIB },
};

export const range = (length, item = (at) => at) => Array.from({ length }, (_, at) => item(at));

export const powersOfTwo = (min, max) =>
  range(31, (at) => 2 ** at).filter((size) => size >= min && size <= max);

/** Sizes that put either the payload or its frame just under, at and just over `size`. */
export const sizesAround = (size, step) => range(56 / step + 1, (at) => size - 48 + at * step);

/** Each doubling is as likely as any other. */
export const anySize = (min, max) =>
  fc
    .noBias(fc.integer({ min: 0, max: 1_000_000 }))
    .map((step) => Math.round(min * (max / min) ** (step / 1_000_000)));

// The length is prime, so bytes that are moved by the size of some buffer do not look the same.
const NOISE = createHash('shake256', { outputLength: 65_521 }).digest();
const LETTERS = Buffer.from(NOISE.toString('base64').slice(0, NOISE.length));

function repeated(source, length, seed) {
  const start = seed % 60_000;
  if (start + length <= source.length) return source.subarray(start, start + length);
  return Buffer.alloc(start + length, source).subarray(start);
}

const bytesOf = (length, seed) => new Uint8Array(repeated(NOISE, length, seed));
const asciiOf = (length, seed) => repeated(LETTERS, length, seed).toString('latin1');

function textOf(character, size, seed) {
  const piece = character.repeat(1 + (seed % 40)) + asciiOf(seed % 3, seed);
  return piece.repeat(size / Buffer.byteLength(piece));
}

/** Items of `leastBytes` each, or larger ones if there would be more than `maxItems`. */
function itemsOf(size, leastBytes, maxItems, item) {
  const count = Math.min(Math.floor(size / leastBytes), maxItems);
  return range(count, (at) => item(at, Math.floor(size / count)));
}

/** Each fills one field of a part with about `size` bytes. */
const FILLINGS = {
  ascii: (size, seed) => ({ text: asciiOf(size, seed) }),
  asciiUntilTheEnd: (size, seed) => ({ text: `${asciiOf(size, seed)}é` }),
  twoByteText: (size, seed) => ({ text: textOf('é', size, seed) }),
  threeByteText: (size, seed) => ({ text: textOf('語', size, seed) }),
  fourByteText: (size, seed) => ({ text: textOf('😀', size, seed) }),
  bytes: (size, seed) => ({ bytes: bytesOf(size, seed) }),
  shorts: (size, seed, maxItems) => ({
    shorts: itemsOf(size, 2, maxItems, (at) => ((seed + at) << 16) >> 16),
  }),
  longs: (size, seed, maxItems) => ({ longs: itemsOf(size, 8, maxItems, (at) => BigInt(seed + at) << 30n) }),
  words: (size, seed, maxItems) => ({
    words: itemsOf(size, 16 + (seed % 48), maxItems, (at, itemBytes) => {
      return asciiOf(itemBytes - 16, seed + at) + (at % 5 === 0 ? 'ü' : '');
    }),
  }),
  blocks: (size, seed, maxItems) => ({
    blocks: itemsOf(size, 32 + (seed % 300), maxItems, (at, itemBytes) => bytesOf(itemBytes - 32, seed + at)),
  }),
  counts: (size, seed, maxItems) => ({
    counts: new Map(
      itemsOf(size, 40, maxItems, (at, itemBytes) => [at + ':' + asciiOf(itemBytes - 40, seed), at]),
    ),
  }),
};

/** What a document is made of, whatever its size. The field `padded` takes the bytes that the parts leave. */
export const anyRecipe = fc.noBias(
  fc.record({
    parts: fc.array(fc.tuple(fc.constantFrom(...Object.keys(FILLINGS)), anySize(1, 1000)), { maxLength: 6 }),
    padded: fc.constantFrom('head', 'blob', 'tail'),
    seed: fc.nat(1_000_000),
  }),
);

function partsOf({ parts, seed }, size, maxItems) {
  const total = parts.reduce((sum, [, weight]) => sum + weight, 0);
  return parts.map(([filling, weight], at) => ({
    ...{ text: '', bytes: new Uint8Array(), flag: at % 2 === 0 },
    ...{ shorts: [], longs: [], words: [], blocks: [], counts: new Map() },
    ...FILLINGS[filling](Math.floor((size * weight) / total), seed + at * 7919, maxItems),
  }));
}

export function payloadSize(codec, value) {
  const writer = Writer.borrow({ maxFrameBytes: 2 ** 30, maxDepth: 128 });
  try {
    codec.encode(writer, value);
    return writer.end - PAYLOAD_START;
  } finally {
    writer.giveBack();
  }
}

/**
 * A document for which `sizeOf` gives `size`, or the smallest one if there is none so small.
 * @param maxItems For each collection. Many small items are what takes the time.
 */
export function documentOf(recipe, size, sizeOf, maxItems) {
  const document = { head: '', parts: [], blob: new Uint8Array(), tail: '' };
  let missing = -1;
  // A third of the recipes each are nearly all parts, half padding, and mostly padding.
  for (let share = [0.98, 0.5, 0.1][recipe.seed % 3]; missing < 0 && share > 0.05; share /= 2) {
    document.parts = partsOf(recipe, size * share, maxItems);
    missing = size - sizeOf(document);
  }
  if (missing < 0) {
    document.parts = [];
    missing = Math.max(size - sizeOf(document), 0);
  }
  document[recipe.padded] = (recipe.padded === 'blob' ? bytesOf : asciiOf)(missing, recipe.seed);
  return document;
}

/** `assert.deepEqual` would take minutes to show how megabytes differ. */
export function assertSame(actual, expected, message) {
  assert(isDeepStrictEqual(actual, expected), message);
}

/** Checks an asynchronous property without shrinking, which means little once a failure has changed a server's state. */
export const checkOnce = (property, numRuns) => fc.assert(property, { numRuns, endOnFailure: true });
