/** The target for the JSON reader, which `JSON.parse` and the FlatBuffers writer keep honest. */
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { JsonArguments } from '../../lib/codec/json/arguments.js';
import { ValueError } from '../../lib/codec/value-error.js';
import { anyJsonCallWithOneOfs, bodyOf, mutateJson } from '../codec/json-calls.js';
import { encode, LIMITS } from '../codec/payloads.js';

function isJson(text) {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return text.trim() === '';
  }
}

export function jsonArguments(random) {
  const specimens = fc
    .sample(anyJsonCallWithOneOfs, { seed: random.below(2 ** 31), numRuns: 12 })
    .map(({ signature, codec, args }) => ({
      codec,
      reader: new JsonArguments(signature, LIMITS),
      body: bodyOf(signature, args),
    }));
  return (tally) => {
    const { codec, reader, body } = random.pick(specimens);
    const text = mutateJson(random, body);
    let values;
    tally.framed++;
    try {
      values = reader.read(text, random.chance(0.1));
    } catch (error) {
      if (!(error instanceof ValueError)) throw error;
      // These two stop the reading where they are found.
      if (error.overLimit || / twice$/.test(error.message)) return;
      assert.equal(error.explain().startsWith('it is not JSON'), !isJson(text), `misjudged: ${text}`);
      return;
    }
    tally.accepted++;
    assert(isJson(text), `it took what is not JSON: ${text}`);
    encode(codec, values);
  };
}
