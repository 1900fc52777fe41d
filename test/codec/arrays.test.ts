import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { runInNewContext } from 'node:vm';
import { findChange, findMismatch } from '../../lib/contract/compatibility.js';
import { describe as describeMethod } from '../../lib/contract/signature.js';
import { decodePayload } from '../../lib/codec/format.js';
import { Region } from '../../lib/codec/region.js';
import { method, t } from '../../lib/index.js';
import { TYPED_ARRAYS } from './arbitraries.js';
import { argumentsOf, decode, encode, refusalOf, roundTrip } from './payloads.js';

const signatureOf = (type) => describeMethod(method([type], t.void)).json;
const refusal = (type, value) => refusalOf(() => roundTrip(type, value)).explain();
const Floats = t.typedArray(Float32Array);

describe('a typed array', () => {
  const ITEMS = [t.i8, t.u8, t.i16, t.u16, t.i32, t.u32, t.f32, t.f64, t.i64, t.u64];
  for (const [at, Class] of TYPED_ARRAYS.entries()) {
    it(`of the class ${Class.name} has the signature and the bytes of an array of ${ITEMS[at].kind}`, () => {
      const [typed, plain] = [t.typedArray(Class), t.array(ITEMS[at])];
      const view = Class.from([9, 1, -2, 100, 9], Class.name.startsWith('Big') ? BigInt : Number).subarray(
        1,
        4,
      );
      assert.equal(signatureOf(typed), signatureOf(plain));
      assert.deepEqual(
        encode(argumentsOf(t.array(typed)), [[view, new Class(0), view]]),
        encode(argumentsOf(t.array(plain)), [[[...view], [], [...view]]]),
      );
      assert.deepEqual(roundTrip(typed, view), view);
    });
  }

  it('is copied whole, and not an item at a time', () => {
    const floats = Float32Array.from({ length: 1_000_000 }, (_, at) => at / 3);
    const copy = floats.slice();
    Object.defineProperty(floats, Symbol.iterator, { value: () => assert.fail('it is iterated') });
    assert(Buffer.from(roundTrip(Floats, floats).buffer).equals(Buffer.from(copy.buffer)));
  });

  it('may come from another realm or from shared memory, and a Uint8Array is bytes', () => {
    assert.deepEqual(roundTrip(Floats, runInNewContext('Float32Array.of(1, 2)')), Float32Array.of(1, 2));
    assert.deepEqual(roundTrip(Floats, new Float32Array(new SharedArrayBuffer(4))), Float32Array.of(0));
    assert.equal(signatureOf(t.typedArray(Uint8Array)), signatureOf(t.bytes));
  });

  it('is refused if it is of another class', () => {
    assert.equal(
      refusal(Floats, new Float64Array(1)),
      'argument 0: expected an instance of Float32Array, got an instance of Float64Array',
    );
    assert.match(refusal(Floats, [1]), /got an array of 1/);
    for (const Class of [DataView, Array, undefined])
      assert.throws(() => t.typedArray(Class), /takes one of/);
  });

  it('is refused if its length runs past the payload', () => {
    const payload = encode(argumentsOf(t.bytes), [new Uint8Array(16)]);
    assert.match(refusalOf(() => decode(argumentsOf(Floats), payload)).message, /a length runs past its end/);
  });
});

describe('an ArrayBuffer', () => {
  it('is bytes on the wire, and may come from another realm', () => {
    assert.equal(signatureOf(t.arrayBuffer), signatureOf(t.bytes));
    const arrived = roundTrip(t.arrayBuffer, runInNewContext('Uint8Array.of(1, 2).buffer'));
    assert.deepEqual(arrived, Uint8Array.of(1, 2).buffer);
    assert.equal(refusal(t.arrayBuffer, new Uint8Array(1)), 'argument 0: expected an ArrayBuffer');
  });
});

it('a typed array and an ArrayBuffer arrive with memory of their own, even if they fill their frame', () => {
  const floats = new Float32Array(100_000).fill(1);
  for (const [type, value] of [
    [Floats, floats],
    [t.arrayBuffer, floats.buffer],
  ]) {
    const payload = encode(argumentsOf(type), [value]);
    const [arrived] = decodePayload(argumentsOf(type), new Region(payload, true), 0, payload.length, 8);
    payload.fill(0);
    assert(Buffer.from(arrived.buffer ?? arrived).equals(Buffer.from(floats.buffer)));
  }
});

describe('a non-empty array', () => {
  const [some, any] = [t.nonEmptyArray(t.u8), t.array(t.u8)];
  const EMPTY = 'argument 0: expected an array of at least one item, got an empty one';

  it('is an array to its peers', () => {
    assert.deepEqual(decode(argumentsOf(any), encode(argumentsOf(some), [[1]])), [[1]]);
    assert.equal(findMismatch(method([some], t.void), signatureOf(any)), undefined);
    assert.equal(findMismatch(method([any], t.void), signatureOf(some)), undefined);
  });

  it('is checked by the sender, and by the receiver', () => {
    assert.equal(refusalOf(() => encode(argumentsOf(some), [[]])).explain(), EMPTY);
    assert.equal(refusalOf(() => decode(argumentsOf(some), encode(argumentsOf(any), [[]]))).explain(), EMPTY);
  });

  it('cannot read what was stored as any array, though the reverse works', () => {
    assert.match(findChange(signatureOf(some), signatureOf(any)), /may be empty only for the store/);
    assert.equal(findChange(signatureOf(any), signatureOf(some)), undefined);
  });
});
