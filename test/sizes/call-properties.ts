/** What must hold for calls of every size, through sockets, slabs and rings. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { PAYLOAD_START } from '../../lib/codec/writer.js';
import { failsWith, newClient, newServer } from '../support/harness.js';
import handlers, { Documents } from './contract.js';
import {
  anyRecipe,
  anySize,
  assertSame,
  checkOnce,
  DIALECTS,
  documentOf,
  KIB,
  payloadSize,
  powersOfTwo,
  range,
  sizesAround,
} from './documents.js';

const MODULE = new URL('./contract.ts', import.meta.url);

/** Calls with documents of given sizes on one connection. */
class DocumentClient {
  static #nextKey = 0;

  constructor(stub, dialect, maxItems) {
    Object.assign(this, DIALECTS[dialect], { stub, maxItems });
  }

  /** A document that gives `swap` a request of this payload size. */
  documentOf(recipe, size) {
    const { args } = this.codecOf(Documents.methods.swap);
    const sizeOf = (document) => payloadSize(args, [0, document]);
    return documentOf(recipe, size - (size % this.unit), sizeOf, this.maxItems);
  }

  /**
   * Sends the documents `inFlight` at a time. Each comes back in the reply to a later call, and is compared only after
   * the last, so both ends must keep it intact while their buffers are used again.
   */
  async swapAll(documents, inFlight) {
    const lanes = range(Math.min(inFlight, documents.length), (lane) =>
      documents.filter((_, at) => at % inFlight === lane),
    );
    const small = this.documentOf({ parts: [], padded: 'head', seed: 0 }, 0);
    const replies = await Promise.all(
      lanes.map(async (lane) => {
        const key = DocumentClient.#nextKey++;
        const returned = [];
        for (const document of [small, ...lane, small]) returned.push(await this.stub.swap(key, document));
        return returned.slice(2);
      }),
    );
    assertSame(replies, lanes, 'a document changed');
  }
}

/**
 * @param place `'bind'` or `'mount'`.
 * @param effort `runs` multiplies the number of random cases. Sizes `stepBytes` apart are tried around each power of two
 * up to `denseBytes`. Calls that are in flight together have up to `mixedBytes`. `maxItems` is that of `documentOf`.
 * @param options `limits` and `lossy` for both ends, the `address` to listen on, and the `dialects`.
 */
export function testCallSizes(
  place,
  { runs, denseBytes, stepBytes, mixedBytes, maxItems },
  { address = '127.0.0.1:0', dialects = Object.keys(DIALECTS), ...options } = {},
) {
  const settings = Object.keys(options).length === 0 ? '' : ` with ${JSON.stringify(options)}`;
  const title = `${place === 'bind' ? 'a bound object' : 'a shard'} at ${address}${settings}`;

  test(title, async (context) => {
    const server = newServer(context, { shards: 1, ...options });
    if (place === 'mount') server.mount(Documents, MODULE);
    else server.bind(Documents, handlers());

    for (const dialect of dialects) {
      const listener = await server.listen(address, { dialect });
      const stub = (await newClient(context, listener.address, { dialect, ...options })).get(Documents);
      const client = new DocumentClient(stub, dialect, maxItems);
      const frameBytes = Math.min(client.maxFrameBytes, options.limits?.maxFrameBytes ?? Infinity);
      // The writer leaves room for the largest header, whatever the dialect, and the classic limit is checked apart.
      const largest = Math.min(
        client.maxFrameBytes - client.requestHeaderBytes,
        (options.limits?.maxFrameBytes ?? Infinity) - PAYLOAD_START,
      );
      const anyDocument = (max) => fc.tuple(anyRecipe, anySize(128, Math.min(max, largest)));
      const build = (specs) => specs.map(([recipe, size]) => client.documentOf(recipe, size));

      await context.test(`carries ${dialect} calls around each power of two`, async () => {
        for (const power of powersOfTwo(128, frameBytes)) {
          const dense = sizesAround(power, Math.max(client.unit, stepBytes));
          const sizes = (power <= denseBytes ? dense : [power]).filter((size) => size <= largest);
          const recipes = fc.tuple(...sizes.map(() => anyRecipe));
          await checkOnce(
            fc.asyncProperty(recipes, fc.constantFrom(1, 4), (chosen, inFlight) =>
              client.swapAll(build(chosen.map((recipe, at) => [recipe, sizes[at]])), inFlight),
            ),
            1,
          );
        }
      });

      await context.test(`carries ${dialect} calls of mixed sizes at once`, async () => {
        // Many small calls fill the slabs and the rings, and a few large ones reuse each other's buffers.
        for (const [count, max] of [
          [60, 128 * KIB],
          [10, mixedBytes],
        ]) {
          const specs = fc.array(anyDocument(max), { minLength: count, maxLength: count });
          await checkOnce(
            fc.asyncProperty(specs, fc.constantFrom(3, count), (chosen, inFlight) =>
              client.swapAll(build(chosen), inFlight),
            ),
            runs,
          );
        }
      });

      await context.test(
        `carries a ${dialect} frame of the limit, and refuses a larger one alone`,
        async () => {
          await checkOnce(
            fc.asyncProperty(anyRecipe, async (recipe) => {
              const document = client.documentOf(recipe, largest);
              const larger = { ...document, tail: document.tail + 'x'.repeat(client.unit) };
              await failsWith(stub.swap(0, larger), 'TOO_LARGE', 'not-executed');
              await client.swapAll([document], 1);
            }),
            Math.ceil(runs / 4),
          );
          // A classic reply has no room to say why it failed.
          await failsWith(
            stub.text(frameBytes),
            dialect === 'native' ? 'TOO_LARGE' : 'BAD_REPLY',
            'executed',
          );
          assert.equal(await stub.text(3), 'xxx');
        },
      );

      if (dialect !== 'native') continue;
      // References and a stream's batches take some of a frame.
      const withReferences = fc.array(anyDocument(Math.min(mixedBytes, largest - 512)), {
        minLength: 8,
        maxLength: 8,
      });

      await context.test('carries callbacks and stream items of mixed sizes', () =>
        checkOnce(
          fc.asyncProperty(withReferences, async (specs) => {
            const documents = build(specs);
            const calls = documents.map((document) => stub.callBack(document, (same) => same));
            assertSame(await Promise.all(calls), documents, 'a callback changed a document');
            const items = [];
            for await (const item of await stub.echoStream(documents)) items.push(item);
            assertSame(items, documents, 'a stream changed a document');
          }),
          runs,
        ),
      );
    }
  });
}
