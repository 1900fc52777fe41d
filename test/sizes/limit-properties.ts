/** What must hold near `maxFrameBytes`, for each way that a payload can travel. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { serve } from '../support/harness.js';
import { range } from './documents.js';
import handlers, { Texts } from './texts.js';

const MODULE = new URL('./texts.ts', import.meta.url);
/** More than the headers, tables and references that share a frame with a string. */
const OVERHEAD_BYTES = 512;
/** Short items that a stream may put into one batch with a long one. */
const NEIGHBOURS = [1, 200, 300];

const textOf = (length) => 'x'.repeat(length);

/** A handler that lets its own call's error through fails with that error as the cause. */
const isTooLarge = (error) => (error.code === 'HANDLER_FAILED' ? error.cause : error)?.code === 'TOO_LARGE';

/** Each sends a string of `length`, and resolves to the length that arrived. */
const WAYS = {
  'an argument': (stub, length) => stub.lengthOf(textOf(length)),
  'a result': async (stub, length) => (await stub.text(length)).length,
  "a callback's argument": (stub, length) => stub.passToCallback(length, (text) => text.length),
  "a callback's result": (stub, length) => stub.takeFromCallback(() => textOf(length)),
  'an item of a stream from the server': async (stub, length) => {
    const lengths = [];
    for await (const text of await stub.streamTexts([...NEIGHBOURS, length, ...NEIGHBOURS]))
      lengths.push(text.length);
    return lengths[NEIGHBOURS.length];
  },
  'an item of a stream from the client': async (stub, length) =>
    (await stub.lengthsOf([...NEIGHBOURS, length, ...NEIGHBOURS].map(textOf)))[NEIGHBOURS.length],
};

/**
 * @param place `'bind'` or `'mount'`.
 * @param limited The ends that have the limit. Any other has the default.
 */
export function testFrameLimit(place, maxFrameBytes, limited, stepBytes) {
  const title = `${place === 'bind' ? 'a bound object' : 'a shard'}, with frames of ${maxFrameBytes} bytes`;
  const optionsOf = (end) => (limited.includes(end) ? { limits: { maxFrameBytes } } : {});
  const lengths = range(
    OVERHEAD_BYTES / stepBytes + 1,
    (at) => maxFrameBytes - OVERHEAD_BYTES + at * stepBytes,
  );

  test(`${title} at the ${limited.join(' and the ')}`, async (context) => {
    const { stub } = await serve(context, Texts, place === 'bind' ? handlers : MODULE, {
      server: { shards: 1, ...optionsOf('server') },
      client: optionsOf('client'),
    });

    for (const [way, send] of Object.entries(WAYS)) {
      await context.test(`${way} arrives up to some length, and from there fails alone`, async () => {
        const outcomes = [];
        for (const length of lengths) {
          const sent = send(stub, length).then(
            (arrived) => (arrived === length ? 'arrived' : `${arrived} in place of ${length}`),
            (error) => (isTooLarge(error) ? 'refused' : `${error.code} ${error.message}`),
          );
          const [outcome, neighbour] = await Promise.all([sent, stub.text(3)]);
          assert.equal(neighbour, 'xxx');
          if (outcome !== outcomes.at(-1)) outcomes.push(outcome);
        }
        assert.deepEqual(outcomes, ['arrived', 'refused']);
      });
    }

    await context.test(
      'an error arrives whole up to some length, and from there is shortened or refused',
      async () => {
        const outcomes = [];
        for (const length of [maxFrameBytes - 2 * OVERHEAD_BYTES, ...lengths]) {
          const error = await stub.throwText(length).catch((thrown) => thrown);
          const outcome =
            error.text === textOf(length) ? 'whole' : (error.code ?? error.text ?? error.message);
          if (outcome !== outcomes.at(-1)) outcomes.push(outcome);
        }
        // A server shortens an error to fit its own limit. A client's lower limit refuses the reply like any other.
        assert.deepEqual(outcomes, ['whole', limited.includes('server') ? 'with a text' : 'TOO_LARGE']);
      },
    );
  });
}
