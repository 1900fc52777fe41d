/** What the codec makes of random calls. As a program, it prints that for the seed in its argument. */
import assert from 'node:assert/strict';
import { fileURLToPath } from 'node:url';
import fc from 'fast-check';
import { anyCall } from './arbitraries.js';
import { decode, encode, payloadsOf } from './payloads.js';

const WRONG_VALUES = [
  undefined,
  null,
  0.5,
  'text',
  [null],
  {},
  { type: 'a' },
  new Map(),
  Promise.resolve({}),
];

const hex = (bytes) => Buffer.from(bytes).toString('hex');

function verdict(action) {
  try {
    return hex(action());
  } catch (error) {
    return error.explain();
  }
}

/** For each payload: its bytes, and the verdicts on a wrong value and on a damaged copy. */
export function transcript(seed) {
  const samples = fc.sample(fc.tuple(anyCall, fc.nat(), fc.nat(255)), { seed, numRuns: 300 });
  return samples.flatMap(([call, place, byte]) =>
    payloadsOf(call).map(([codec, value]) => {
      const bytes = encode(codec, value);
      assert.deepEqual(decode(codec, bytes), value);
      const wrong = WRONG_VALUES[place % WRONG_VALUES.length];
      const spoilt = Array.isArray(value) ? [...value.slice(0, -1), wrong] : wrong;
      const damaged = bytes.with(place % bytes.length, byte);
      return [
        hex(bytes),
        verdict(() => encode(codec, spoilt)),
        verdict(() => Buffer.from(fc.stringify(decode(codec, damaged)))),
      ];
    }),
  );
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  assert.throws(() => new Function(''), EvalError);
  console.log(JSON.stringify(transcript(Number(process.argv[2]))));
}
