import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { JsonArguments } from '../../lib/codec/json/arguments.js';
import { Input } from '../../lib/codec/json/input.js';
import { writeJson } from '../../lib/codec/json/write.js';
import { describe as describeMethod } from '../../lib/contract/signature.js';
import { method, t } from '../../lib/index.js';
import { quickOrFull } from '../support/scale.js';
import { anyJsonCall, anyJsonCallWithOneOfs, bodyOf } from './json-calls.js';
import { decode, encode, LIMITS, refusalOf } from './payloads.js';

const numRuns = quickOrFull(300, 5000);
const oneOf = (variants) => t.oneOf(variants, () => '');
const signatureOf = (type) => describeMethod(method([type], t.void, { names: ['x'] })).signature;
const readerOf = (type, limits = LIMITS) => new JsonArguments(signatureOf(type), limits);
const read = (type, json, mayBeRounded) => readerOf(type).read(`[${json}]`, mayBeRounded)[0];
const refusal = (...args) => refusalOf(() => read(...args)).explain();

function recursive(define) {
  const type = define(t.lazy(() => type));
  return type;
}

/** Whether a type has both `null` and `undefined`, which an array or a record cannot tell apart. */
const hasTwoEmpties = ({ types }) =>
  types.some(({ kind, of }) => {
    const inner = types[of?.[0]]?.kind;
    if (kind === 'optional') return inner === 'nullable' || inner === 'json';
    return kind === 'nullable' && ['optional', 'void'].includes(inner);
  });

describe('random calls', () => {
  it('are read back as they were written, however the text is laid out', () => {
    const calls = anyJsonCall.filter(({ signature }) => !hasTwoEmpties(signature));
    fc.assert(
      fc.property(calls, ({ signature, codec, args }) => {
        const body = bodyOf(signature, args);
        const spaced = body.replace(/"(?:[^"\\]|\\.)*"|[\w.+-]+|[^]/g, ' $&\r\n\t');
        assert(!/[\r\n]/.test(body) && body.isWellFormed());
        assert.deepEqual(JSON.parse(spaced), JSON.parse(body));
        for (const text of [body, spaced])
          assert.deepEqual(
            decode(codec, encode(codec, new JsonArguments(signature, LIMITS).read(text))),
            args,
          );
      }),
      { numRuns },
    );
  });

  it('are taken under the tightest limits that the FlatBuffers writer takes them under', () => {
    fc.assert(
      fc.property(anyJsonCallWithOneOfs, ({ signature, codec, args }) => {
        const body = bodyOf(signature, args);
        let values;
        try {
          values = new JsonArguments(signature, LIMITS).read(body);
        } catch {
          fc.pre(false);
        }
        // With a `t.oneOf`, a variant that is tried and dropped may be the larger. No real limit is this small.
        const slack = signature.types.some(({ bare }) => bare) ? 8 : 0;
        const maxFrameBytes = encode(codec, values).length + 512 * slack;
        for (let maxDepth = 1; ; maxDepth++) {
          try {
            encode(codec, values, { maxDepth });
          } catch (error) {
            if (error.overLimit) continue;
            throw error;
          }
          const reader = new JsonArguments(signature, { maxDepth: maxDepth + slack, maxFrameBytes });
          return isDeepStrictEqual(reader.read(body), values);
        }
      }),
      { numRuns },
    );
  });
});

describe('the arguments', () => {
  const { signature } = describeMethod(method([t.u8, t.optional(t.string)], t.void, { names: ['a', 'b'] }));
  const reader = new JsonArguments(signature, LIMITS);

  it('come by name, by position or one by one', () => {
    assert.deepEqual(reader.read('{"b":"x","\\u0061":1}'), [1, 'x']);
    assert.deepEqual(reader.read('[1]'), [1, undefined]);
    assert.deepEqual(reader.readEach(['1', undefined]), [1, undefined]);
    assert.deepEqual(readerOf(t.optional(t.u8)).read(' \r\n'), [undefined]);
    assert.match(refusalOf(() => reader.readEach(['1', ''])).explain(), /^argument b: it is not JSON/);
  });

  it('are refused with the cause, and with the place of bad syntax before any other', () => {
    for (const [text, message] of [
      ['', 'argument a: expected an integer from 0 to 255, got nothing'],
      ['7', 'expected an object or an array of the arguments, got 7'],
      ['[1,"x",3]', 'it takes 2 arguments, but got 3'],
      ['{"c":1}', 'it has no argument "c". It has: a, b'],
      ['{"a":1,"a":1}', 'an object has the key "a" twice'],
      ['{"a":"wrong",\r\n "b" 1}', 'it is not JSON: expected ":" at line 2, column 6'],
      ['{"a":', 'it is not JSON: expected a value at line 1, column 6, where it ends'],
      ['[1,]', 'it is not JSON: expected a value at line 1, column 4'],
      ['[01]', 'it is not JSON: expected "," or "]" at line 1, column 3'],
      ['[1,"\\x"]', 'it is not JSON: expected a valid escape at line 1, column 5'],
      ['[1] 2', 'it is not JSON: expected nothing more at line 1, column 5'],
    ])
      assert.equal(refusalOf(() => reader.read(text)).explain(), message);
  });
});

describe('the reader', () => {
  it("quotes no string's content", () => {
    const types = [t.enum('a'), t.i64, t.f64, t.date, t.bytes, t.bool, oneOf({ a: t.u8 })];
    for (const type of types)
      for (const json of ['"7777777777777777777777777"', '"7777\n"', '"7777'])
        assert.doesNotMatch(refusal(type, json), /7777/);
  });

  it('takes __proto__ and indexes for plain keys, and refuses a lone surrogate in one', () => {
    const json = '{"__proto__":{"a":1},"1000":{},"4294967294":{},"7":{}}';
    assert.deepEqual(read(t.record(t.record(t.u8)), json), JSON.parse(json));
    assert.match(refusal(t.struct({}), '{"__proto__":1}'), /x\.__proto__: there is no such field/);
    for (const type of [t.record(t.u8), t.map(t.string, t.u8)])
      assert.match(refusal(type, '{"\\ud800":1}'), /a key has a lone surrogate/);
  });

  it('wants a string for a 64-bit integer that may have been rounded', () => {
    assert.equal(read(t.i64, '-9007199254740991', true), -(2n ** 53n - 1n));
    assert.equal(read(t.i64, '"9007199254740993"', true), 2n ** 53n + 1n);
    assert.equal(read(t.i64, '9007199254740992', false), 2n ** 53n);
    assert.equal(read(t.f64, '9007199254740992', true), 2 ** 53);
    for (const json of ['9007199254740992', '-1e18'])
      assert.match(refusal(t.array(t.i64), `[${json}]`, true), /^argument x\[0\]: .* as a string/);
  });

  it('reads every float as Number does', () => {
    const digits = fc.bigInt(-(10n ** 15n) + 1n, 10n ** 15n - 1n);
    fc.assert(
      fc.property(digits, fc.integer({ min: -40, max: 40 }), (mantissa, power) => {
        const json = `${mantissa}e${power}`;
        assert.equal(read(t.f64, json), Number(json));
      }),
    );
  });

  it('judges long numbers by all their digits', () => {
    const zeros = '0'.repeat(100_000);
    assert.equal(read(t.u8, `1${zeros}e-100000`), 1);
    assert.equal(read(t.u64, `"${zeros}1"`), 1n);
    assert.equal(read(t.f64, `0e9${zeros}`), 0);
    for (const type of [t.u8, t.i64, t.f32, t.f64])
      for (const json of [`1.${zeros}1`, `1e9${zeros}`, `1e-9${zeros}`])
        assert(refusal(type, json).length < 200);
  });

  const NESTS = {
    arrays: [recursive(t.array), '[', '', ']'],
    records: [recursive((self) => t.record(t.nullable(self))), '{"a":', 'null', '}'],
    'arrays in structs': [recursive((self) => t.struct({ a: t.nullable(t.set(self)) })), '{"a":[', '', ']}'],
    'maps as pairs': [recursive((self) => t.map(t.u8, t.optional(self))), '[[0,', '[]', ']]'],
    'unions with their type last': [
      recursive((self) => t.union({ a: t.optional(self) })),
      '{"value":',
      'null',
      ',"type":"a"}',
    ],
    oneOfs: [recursive((self) => oneOf({ a: t.nullable(t.set(self)), b: t.map(t.u8, t.u8) })), '[', '', ']'],
  };
  for (const [name, [type, open, core, close]] of Object.entries(NESTS)) {
    it(`takes ${name} up to maxDepth, and no deeper`, () => {
      const nested = (depth) => `[${open.repeat(depth)}${core}${close.repeat(depth)}]`;
      for (const maxDepth of [8, 1000]) {
        const reader = readerOf(type, { maxDepth });
        reader.read(nested(maxDepth - 1));
        for (const depth of [maxDepth + 1, 100_000]) {
          const { overLimit, message } = refusalOf(() => reader.read(nested(depth)));
          assert.deepEqual(
            [overLimit, message],
            [true, `nested deeper than the limit maxDepth (${maxDepth})`],
          );
        }
      }
    });
  }

  it('refuses deep nesting that no type asks for, and ends on types that lead only to themselves', () => {
    assert(refusalOf(() => read(t.u8, '['.repeat(100_000))).overLimit);
    assert(
      refusalOf(() =>
        read(
          recursive((self) => oneOf({ a: self, b: self })),
          '"a"',
        ),
      ).overLimit,
    );
    assert.match(refusal(recursive(t.optional), '1'), /expected null, got 1/);
    assert.match(refusal(recursive(t.nullable), ''), /expected null, got nothing/);
  });

  it('has the stack to look ahead from the deepest place', () => {
    const type = recursive((self) =>
      t.struct({ a: t.optional(t.set(self)), u: t.optional(t.union({ a: t.u8 })) }),
    );
    const reader = readerOf(oneOf({ a: type, b: t.record(t.u8) }), { maxDepth: 1000 });
    assert(
      refusalOf(() => reader.read(`[${'{"a":['.repeat(996)}{"u":{"value":${'['.repeat(5000)}`)).overLimit,
    );
  });

  it('stops once the values cannot fit a frame', () => {
    const reader = readerOf(t.array(t.map(t.string, t.u8)), { maxDepth: 8, maxFrameBytes: 4096 });
    const error = refusalOf(() => reader.read(`[[${'{},'.repeat(1000)}not reached`));
    assert(error.overLimit && /maxFrameBytes \(4096\)/.test(error.message));
  });

  it('keeps no property for an optional field that was left out', () => {
    assert.deepEqual(read(t.struct({ a: t.optional(t.u8), b: t.u8 }), '{"b":1}'), { b: 1 });
  });

  it('reads what is inside nested oneOfs only a few times', (test) => {
    const Tree = recursive((self) => t.tuple(t.optional(self), t.bool));
    const type = recursive((self) =>
      oneOf({ a: t.tuple(Tree, t.u8), b: t.tuple(self, t.u8), c: t.tuple(self, t.bool), end: t.void }),
    );
    const { enter } = Input.prototype;
    let left = 30 * 60;
    test.mock.method(Input.prototype, 'enter', function () {
      assert(left-- > 0, 'it backtracks');
      enter.call(this);
    });
    assert.equal(read(type, `${'['.repeat(60)}null${',true]'.repeat(60)}`).type, 'c');
  });
});

describe('the writer', () => {
  const variant = (type, value) => ({ type, value });
  const Either = t.optional(t.nullable(t.u8));

  it('writes a oneOf as its bare value, and what is absent as null', () => {
    for (const [type, value, json] of [
      [oneOf({ s: t.string, n: t.f64 }), variant('n', NaN), '"NaN"'],
      [oneOf({ a: t.array(t.u8), s: t.set(t.u8) }), variant('s', new Set([1])), '[1]'],
      [oneOf({ n: t.nullable(t.u8), v: t.void }), variant('v'), 'null'],
      [t.union({ v: t.void }), variant('v'), '{"type":"v","value":null}'],
      [t.custom(Either, { encode: String, decode: String }), [undefined], '[null]'],
      [t.array(t.optional(t.u8)), [undefined, 1], '[null,1]'],
      [t.f32, Math.fround(0.1), '0.10000000149011612'],
      [oneOf({ s: t.string, n: t.i64, r: t.record(t.string) }), variant('n', 5n), '"5"'],
      [oneOf({ wide: t.f64, narrow: t.u8 }), variant('narrow', 5), '5'],
      [t.array(Either), [undefined], '[null]'],
    ])
      assert.equal(writeJson(signatureOf(type).types, 0, value), json);
  });

  it('refuses an invalid date, with its path', () => {
    const type = t.struct({ all: t.array(t.tuple(t.u8, t.union({ at: t.date }))) });
    for (const length of [2, 100]) {
      const all = Array.from({ length }, (_, at) => [0, variant('at', new Date(at === 1 ? NaN : 0))]);
      assert.equal(
        refusalOf(() => writeJson(signatureOf(type).types, 0, { all })).explain(),
        '.all[1][1].value: an invalid Date has no JSON form',
      );
    }
  });
});
