import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { runInNewContext } from 'node:vm';
import { JsonArguments } from '../../lib/codec/json/arguments.js';
import { writeJson } from '../../lib/codec/json/write.js';
import { keyHasherOf } from '../../lib/contract/key.js';
import { describe as describeMethod } from '../../lib/contract/signature.js';
import { method, t } from '../../lib/index.js';
import { argumentsOf, decode, encode, LIMITS, refusalOf, roundTrip } from './payloads.js';

const codec = argumentsOf(t.json);
const refusal = (value) => refusalOf(() => encode(codec, [value])).explain();
const fromText = (text) => decode(codec, encode(argumentsOf(t.string), [text]))[0];
const nested = (depth) => '['.repeat(depth) + ']'.repeat(depth);

describe('t.json', () => {
  it('carries any JSON value, as a string of its text', () => {
    const large = { text: 'é'.repeat(200_000), rows: Array.from({ length: 100_000 }, (_, id) => ({ id })) };
    for (const value of [null, true, 0.1, '', '\ud800', [], {}, { a: [1, { b: null }] }, large]) {
      assert.deepEqual(roundTrip(t.json, value), value);
      assert.equal(decode(argumentsOf(t.string), encode(codec, [value]))[0], JSON.stringify(value));
    }
  });

  it('keeps null apart from a value that is absent', () => {
    const type = t.struct({ one: t.optional(t.json), all: t.array(t.optional(t.json)) });
    for (const value of [{ one: null, all: [null, undefined] }, { all: [] }])
      assert.deepEqual(roundTrip(type, value), value);
  });

  it('leaves out a property that is undefined, and keeps __proto__ as data', () => {
    assert.deepEqual(roundTrip(t.json, { a: undefined, b: 1 }), { b: 1 });
    const arrived = roundTrip(t.json, JSON.parse('{"__proto__":{"admin":true}}'));
    assert.deepEqual([Object.keys(arrived), arrived.admin], [['__proto__'], undefined]);
  });

  it('takes objects from another realm, and those without a prototype', () => {
    for (const value of [runInNewContext('({ a: [{}] })'), Object.assign(Object.create(null), { a: [{}] })])
      assert.deepEqual(roundTrip(t.json, value), { a: [{}] });
  });

  it('refuses what is not JSON, with its path', () => {
    for (const [value, got] of [
      [undefined, 'undefined'],
      [NaN, 'the number NaN'],
      [-Infinity, 'the number -Infinity'],
      [1n, 'the bigint 1'],
      [() => {}, 'a function'],
      [Symbol(), 'a symbol'],
      [new Date(0), 'an instance of Date'],
      [new Map(), 'an instance of Map'],
      [Buffer.alloc(1), 'an instance of Buffer'],
      [Object('a'), 'an instance of String'],
      [new (class User {})(), 'an instance of User'],
      [runInNewContext('new (class User {})'), 'an instance of User'],
      [Object.defineProperty({}, 'toJSON', { value: () => 1 }), 'an object with a toJSON method'],
    ]) {
      assert.equal(refusal(value), `argument 0: expected a JSON value, got ${got}`);
      assert.equal(refusal({ 'a b': [0, value] }), `argument 0["a b"][1]: expected a JSON value, got ${got}`);
    }
    assert.match(refusal(new Array(2 ** 30)), /^argument 0\[0\]: .* got undefined/);
  });

  it('refuses a cycle, too deep a value, and one that is endless as text', () => {
    const cycle = {};
    cycle.self = cycle;
    assert.match(refusal(cycle), /^argument 0\.self.*maxDepth \(128\), or it contains itself/);
    roundTrip(t.json, JSON.parse(nested(127)));
    assert.match(refusal(JSON.parse(nested(128))), /maxDepth/);
    const endless = Array.from({ length: 100 }).reduce((half) => [half, half], 0);
    assert.match(
      refusalOf(() => encode(codec, [endless], { maxFrameBytes: 65_536 })).message,
      /maxFrameBytes/,
    );
  });

  it("refuses a peer's text that is malformed, too deep or out of range, and quotes none of it", () => {
    for (const text of ['', '{"secret"', 'secret', '1 2'])
      assert.equal(
        refusalOf(() => fromText(text)).explain(),
        'argument 0: malformed payload: the text of a json value is not JSON',
      );
    assert(refusalOf(() => fromText(nested(100_000))).overLimit);
    assert.match(refusalOf(() => fromText('[1e999]')).explain(), /^argument 0\[0\]: .* Infinity/);
  });

  it('cannot be a shard key, or lead to one', () => {
    const hasher = (shardBy) => () => keyHasherOf(method([t.json], t.void, { shardBy }), 'S.m');
    assert.throws(hasher(0), /type json, which cannot be a key/);
    assert.throws(hasher([0, 'id']), /which this json does not have/);
  });
});

describe('the JSON form of t.json', () => {
  const { signature } = describeMethod(method([t.struct({ a: t.json, b: t.optional(t.json) })], t.void));
  const read = (text) => new JsonArguments(signature, LIMITS).read(`[${text}]`)[0];

  it('is the value itself', () => {
    for (const text of [
      '{"a":null}',
      '{"a":1,"b":null}',
      '{"a":{"__proto__":[true,"\\ud800"],"\\ud800":{}}}',
    ]) {
      assert.deepEqual(read(text), JSON.parse(text));
      assert.equal(writeJson(signature.types, 0, read(text)), text);
    }
  });

  it('is refused where it is missing, would be altered, or is too deep', () => {
    for (const [text, message] of [
      ['{}', /\.a: expected a JSON value, got nothing/],
      ['{"a":{"id":[9007199254740993]}}', /\.a\.id\[0\]: 9007199254740993 would be rounded/],
      ['{"a":{"k":1,"k":2}}', /the key "k" twice/],
      [`{"a":${nested(100_000)}}`, /maxDepth/],
    ])
      assert.match(refusalOf(() => read(text)).explain(), message);
  });
});
