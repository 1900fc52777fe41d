import { test } from 'node:test';
import fc from 'fast-check';
import { connectSync } from '../../lib/sync.js';
import { startNode } from '../support/programs.js';
import { Documents } from './contract.js';
import {
  anyRecipe,
  assertSame,
  DIALECTS,
  documentOf,
  KIB,
  payloadSize,
  powersOfTwo,
  sizesAround,
} from './documents.js';

const { codecOf, unit, maxFrameBytes, requestHeaderBytes } = DIALECTS.native;
const sizeOf = (document) => payloadSize(codecOf(Documents.methods.swap).args, [0, document]);

test('a blocking client carries calls around each power of two, up to the frame limit', async (context) => {
  const [, address] = await startNode(context, ['test/sizes/blocking-server.ts']).says(/at (\S+)\n/);
  const client = connectSync(address);
  try {
    const stub = client.get(Documents);
    let previous;
    for (const power of powersOfTwo(256, maxFrameBytes)) {
      for (const size of power <= 512 * KIB ? sizesAround(power, unit) : [power - requestHeaderBytes]) {
        const swapsIntact = fc.property(anyRecipe, (recipe) => {
          const document = documentOf(recipe, size, sizeOf, 1000);
          assertSame(stub.swap(0, document), previous ?? document, 'a document changed');
          previous = document;
        });
        fc.assert(swapsIntact, { numRuns: 1, endOnFailure: true });
      }
    }
  } finally {
    client.close();
  }
});
