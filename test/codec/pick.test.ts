import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { runInNewContext } from 'node:vm';
import { Decimal } from 'decimal.js';
import fc from 'fast-check';
import { flatCodecOf } from '../../lib/codec/flat/payload.js';
import { JsonArguments } from '../../lib/codec/json/arguments.js';
import { writeJson } from '../../lib/codec/json/write.js';
import { variantsOf } from '../../lib/codec/one-of/matchers.js';
import { Search } from '../../lib/codec/one-of/search.js';
import { methodFrom } from '../../lib/contract/rebuild.js';
import { describe as describeMethod } from '../../lib/contract/signature.js';
import { method, t } from '../../lib/index.js';
import { quickOrFull } from '../support/scale.js';
import { anyType, valuesOf } from './arbitraries.js';
import { argumentsOf, decode, encode, LIMITS, refusalOf, roundTrip } from './payloads.js';

const { array, f64, nullable, oneOf, optional, string, struct } = t;
const Null = nullable(t.void);
const Never = optional(t.void);
const Money = t.custom(string, {
  encode: (value) => value.toString(),
  decode: (text) => new Decimal(text),
  is: (value) => value instanceof Decimal,
});
const NodeBuffer = t.custom(t.bytes, { encode: (value) => value, decode: Buffer.from, is: Buffer.isBuffer });

const refusal = (type, value) => refusalOf(() => roundTrip(type, value)).explain();

/** The value as it crosses the wire, with each variant's name. */
function sent(type, value) {
  const { json } = describeMethod(method([type], t.void));
  const { args } = flatCodecOf(methodFrom(json, false, () => undefined));
  return decode(args, encode(argumentsOf(type), [value]))[0];
}

function throughJson(type, wireValue) {
  const { signature } = describeMethod(method([type], t.void));
  return new JsonArguments(signature, LIMITS).read(`[${writeJson(signature.types, 0, wireValue)}]`)[0];
}

function recursive(define) {
  const type = define(t.lazy(() => type));
  return type;
}

const chain = (length, end, link) => Array.from({ length }).reduce(link, end);

/** Each union, with a value of each variant in order. */
const UNIONS = {
  'data or an error': [
    [struct({ data: array(f64), error: Null }), { data: [1], error: null }],
    [struct({ data: Null, error: string }), { data: null, error: 'no' }],
  ],
  'fields that are always undefined': [
    [struct({ a: optional(f64), b: Never }), { a: 1 }],
    [struct({ a: Never, b: optional(f64) }), { b: 1 }],
  ],
  'other fields': [
    [struct({ id: string }), { id: 'a' }],
    [struct({ email: string }), { email: 'a' }],
  ],
  'more fields': [
    [struct({}), {}],
    [struct({ id: string }), { id: 'a' }],
    [struct({ id: string, name: string }), { id: 'a', name: 'b' }],
  ],
  'more fields a level down': [
    [struct({ user: struct({ id: f64 }) }), { user: { id: 1 } }],
    [struct({ user: struct({ id: f64, name: string }) }), { user: { id: 1, name: 'b' } }],
  ],
  'two tags': [
    [struct({ on: t.enum('user'), did: t.enum('add') }), { on: 'user', did: 'add' }],
    [struct({ on: t.enum('user'), did: t.enum('cut', 'ban') }), { on: 'user', did: 'ban' }],
    [struct({ on: t.enum('team'), did: t.enum('add') }), { on: 'team', did: 'add' }],
    [struct({ on: string, did: string }), { on: 'team', did: 'cut' }],
  ],
  'tags a level down': [
    [struct({ meta: struct({ v: t.enum(1) }), n: f64 }), { meta: { v: 1 }, n: 1 }],
    [struct({ meta: struct({ v: t.enum(2) }), n: f64 }), { meta: { v: 2 }, n: 1 }],
  ],
  arrays: [
    [array(string), ['a']],
    [array(f64), [1]],
    [array(nullable(f64)), [1, null]],
  ],
  'tuples and arrays': [
    [t.tuple(f64, f64), [1, 2]],
    [t.tuple(string, f64), ['a', 2]],
    [t.nonEmptyArray(f64), [1, 2, 3]],
    [array(f64), []],
  ],
  'a struct and a record': [
    [struct({ id: string }), { id: 'a' }],
    [t.record(string), { id: 'a', other: 'b' }],
    [t.record(f64), { id: 1 }],
  ],
  'a record and a struct': [
    [t.record(string), { id: 'a' }],
    [struct({ id: string, n: f64 }), { id: 'a', n: 1 }],
  ],
  'undefined and null in a field': [
    [struct({ a: optional(string) }), {}],
    [struct({ a: Null }), { a: null }],
  ],
  'null and undefined in a field': [
    [struct({ a: Null }), { a: null }],
    [struct({ a: optional(string) }), {}],
  ],
  'bigints and numbers in a field': [
    [struct({ n: t.i64 }), { n: 5n }],
    [struct({ n: t.u8 }), { n: 5 }],
    [struct({ n: t.f32 }), { n: 0.5 }],
    [struct({ n: f64 }), { n: 0.1 }],
  ],
  'numbers and words in a field': [
    [struct({ n: f64 }), { n: 1 }],
    [struct({ n: string }), { n: 'NaN' }],
  ],
  primitives: [
    [t.enum('auto', 0), 'auto'],
    [string, 'a'],
    [t.u8, 255],
    [t.i32, -1],
    [f64, 0.5],
    [t.bool, false],
    [Null, null],
  ],
  'anything else as JSON': [
    [struct({ id: f64 }), { id: 1 }],
    [t.json, { id: 1, more: [null] }],
  ],
};

describe('a oneOf without a chooser', () => {
  for (const [name, cases] of Object.entries(UNIONS)) {
    const type = oneOf(Object.fromEntries(cases.map(([variant], at) => [`v${at}`, variant])));
    it(`tells apart ${name}`, () => {
      for (const [at, [, value]] of cases.entries()) {
        assert.deepEqual(sent(type, value), { type: `v${at}`, value });
        assert.deepEqual(roundTrip(type, value), value);
      }
    });
    it(`reads ${name} from JSON as the same variants`, () => {
      for (const [, value] of cases)
        assert.deepEqual(throughJson(type, sent(type, value)), sent(type, value));
    });
  }

  it('tells apart built-in classes, those of another realm too, and custom ones', () => {
    const variants = {
      options: struct({ limit: optional(f64) }),
      record: t.record(t.json),
      date: t.date,
      bytes: t.bytes,
      set: t.set(f64),
      map: t.map(string, f64),
      floats: t.typedArray(Float32Array),
      memory: t.arrayBuffer,
      list: array(f64),
      string,
      big: t.u64,
      money: Money,
      buffer: NodeBuffer,
    };
    const source = `({ options: {}, record: { a: 1 }, date: new Date(0), bytes: new Uint8Array(1), set: new Set([1]),
      map: new Map(), floats: new Float32Array(1), memory: new ArrayBuffer(1), list: [], string: '1', big: 1n })`;
    const own = { ...eval(source), money: new Decimal('0.1'), buffer: Buffer.from('a') };
    for (const [name, value] of [own, runInNewContext(source)].flatMap(Object.entries)) {
      assert.equal(sent(oneOf(variants), value).type, name);
      assert.deepEqual(roundTrip(oneOf(variants), value), own[name]);
    }
  });

  it('takes the first of those that drop as few, and counts no property that is undefined', () => {
    const type = oneOf({ id: struct({ id: f64 }), email: struct({ email: string }), any: t.record(t.bool) });
    assert.equal(sent(type, { email: 'a', id: 1 }).type, 'id');
    assert.equal(sent(oneOf({ a: struct({}), b: struct({ id: Never }) }), { id: undefined }).type, 'a');
  });

  it('drops no whole property for the sake of what is dropped inside it', () => {
    const type = oneOf({
      short: struct({ id: f64 }),
      long: struct({ id: f64, user: struct({ name: string }) }),
    });
    const user = { name: 'a', hash: 'b', salt: 'c', role: 'd' };
    assert.deepEqual(roundTrip(type, { id: 1, user }), { id: 1, user: { name: 'a' } });
  });

  it("counts a class's getters as its properties", () => {
    class User {
      id = 1;
      get name() {
        return 'a';
      }
    }
    const type = oneOf({ short: struct({ id: f64 }), long: struct({ id: f64, name: string }) });
    assert.deepEqual(roundTrip(type, new User()), { id: 1, name: 'a' });
  });

  it('tries the conversion of a custom type that has no `is`, and prefers a variant that needs none', () => {
    const Link = t.custom(string, { encode: (url) => url.href, decode: (href) => new URL(href) });
    const Text = t.custom(string, { encode: String, decode: String });
    const type = oneOf({ link: Link, text: Text, number: f64 });
    const values = [new URL('http://a.invalid/'), null, 5];
    assert.deepEqual(
      values.map((value) => sent(type, value).type),
      ['link', 'text', 'number'],
    );
    assert.throws(() => t.custom(string, { encode: String, decode: String, is: true }), /must be a function/);
  });

  it('talks to a oneOf with a chooser, and to a union', () => {
    const variants = { string, number: f64 };
    const payload = encode(argumentsOf(oneOf(variants)), [7]);
    assert.deepEqual(payload, encode(argumentsOf(oneOf(variants, (value) => typeof value)), [7]));
    assert.deepEqual(payload, encode(argumentsOf(t.union(variants)), [{ type: 'number', value: 7 }]));
  });
});

describe('random types', () => {
  const numRuns = quickOrFull(100, 2000);
  const anyCase = anyType.chain((type) => valuesOf(type).map((value) => ({ type, value })));
  const lossOf = (type, value) => {
    const variants = variantsOf(oneOf({ only: type }));
    return variants.admits(value) ? variants.measure(value, new Search(128)) : undefined;
  };
  const encodes = (type, value) => {
    try {
      return encode(argumentsOf(type), [value]).length > 0;
    } catch {
      return false;
    }
  };

  it('are judged to fit just the values that their codecs take', () => {
    fc.assert(
      fc.property(fc.array(anyCase, { minLength: 6, maxLength: 6 }), (cases) => {
        for (const { type } of cases)
          for (const { value } of cases)
            assert.equal(typeof lossOf(type, value) === 'number', encodes(type, value));
      }),
      { numRuns: numRuns / 4 },
    );
  });

  /** A `t.void` field arrives as a property that is undefined, and an optional one as none. */
  function withoutUndefined(value) {
    if (value instanceof Set || value instanceof Map)
      return new value.constructor(withoutUndefined([...value]));
    if (Array.isArray(value)) return value.map(withoutUndefined);
    if (value === undefined || value === null || Object.getPrototypeOf(value) !== Object.prototype)
      return value;
    const entries = Object.entries(value).filter(([, part]) => part !== undefined);
    return Object.fromEntries(withoutUndefined(entries));
  }

  it('as variants, carry each value that one of them carries whole', () => {
    fc.assert(
      fc.property(fc.array(anyCase, { minLength: 2, maxLength: 6 }), (cases) => {
        const union = oneOf(Object.fromEntries(cases.map(({ type }, at) => [`v${at}`, type])));
        for (const { value } of cases.filter(({ type, value }) => lossOf(type, value) === 0))
          assert.deepEqual(withoutUndefined(roundTrip(union, value)), withoutUndefined(value));
      }),
      { numRuns },
    );
  });
});

describe('a value that fits no variant', () => {
  const Shape = oneOf({
    circle: struct({ kind: t.enum('circle'), r: f64 }),
    square: struct({ kind: t.enum('square'), side: f64 }),
  });
  const unionOf = (name) => oneOf(Object.fromEntries(UNIONS[name].map(([type], at) => [`v${at}`, type])));

  it('gets the error of the variant that was meant', () => {
    for (const [type, value, message] of [
      [array(Shape), [{ kind: 'square', side: '1' }], '[0].side: expected a number, got a string'],
      [unionOf('other fields'), { email: 5 }, '.email: expected a string, got the number 5'],
      [unionOf('tags a level down'), { meta: { v: 2 }, n: '' }, '.n: expected a number, got a string'],
      [
        unionOf('data or an error'),
        { data: [true], error: null },
        '.data[0]: expected a number, got the boolean true',
      ],
      [oneOf({ string, byte: t.u8 }), 256, ': expected an integer from 0 to 255, got the number 256'],
    ])
      assert.equal(refusal(type, value), `argument 0${message}`);
  });

  it('is otherwise told what each would take', () => {
    for (const [type, value, message] of [
      [Shape, { kind: 'oval' }, '.kind: expected one of "circle", "square", got "oval"'],
      [Shape, 5, ': expected an object, got the number 5'],
      [
        oneOf({ string, money: Money }),
        true,
        ': expected a string or the variant "money", got the boolean true',
      ],
      [
        unionOf('other fields'),
        { name: 'secret' },
        ': it fits no variant: as "v0", .id: expected a string, got undefined; as "v1", .email: expected a string, got undefined',
      ],
    ])
      assert.equal(refusal(type, value), `argument 0${message}`);
  });

  it('is refused if it is a promise, and not sent as an empty struct', () => {
    const type = oneOf({ options: struct({ limit: optional(f64) }), string });
    assert.match(refusal(type, Promise.resolve('a')), /got an instance of Promise/);
  });
});

describe('recursive unions', () => {
  // Only the end of a chain shows which variant its links are.
  const Ambiguous = recursive((self) =>
    oneOf({
      a: struct({ next: self, mark: optional(t.u8) }),
      b: struct({ next: self, mark: optional(t.i8) }),
      c: struct({ next: self, mark: optional(string), more: optional(string) }),
      end: t.bool,
    }),
  );

  it('read each property only a few times, however deep', () => {
    for (const end of [true, 'wrong']) {
      let reads = 0;
      const link = (next) => ({
        get next() {
          assert(++reads < 100 * 400, 'it looks at the same values again and again');
          return next;
        },
        more: 'kept',
      });
      const send = () => encode(argumentsOf(Ambiguous), [chain(400, end, link)], { maxDepth: 1000 });
      if (end === true)
        assert.deepEqual(decode(argumentsOf(Ambiguous), send(), 1000), [
          chain(400, end, (next) => ({ next, more: 'kept' })),
        ]);
      else assert.match(refusalOf(send).explain(), /\.next: expected an object or a boolean, got a string$/);
    }
  });

  it('keep a whole list whose end has a surplus property', () => {
    const List = recursive((self) =>
      oneOf({ last: struct({ n: f64 }), link: struct({ n: f64, next: self }) }),
    );
    const link = (next) => ({ n: 1, next });
    assert.deepEqual(roundTrip(List, chain(50, { n: 0, surplus: 1 }, link)), chain(50, { n: 0 }, link));
  });

  it('refuse a cycle, and a value that is endless once its shared parts are written out', () => {
    const cycle = {};
    cycle.next = cycle;
    assert.match(refusal(Ambiguous, cycle), /maxDepth \(128\), or it contains itself/);
    const Tree = recursive((self) => oneOf({ pair: t.tuple(self, self), list: array(self), leaf: f64 }));
    const huge = chain(50, 1, (half) => [half, half]);
    const error = refusalOf(() => encode(argumentsOf(Tree), [huge], { maxFrameBytes: 65_536 }));
    assert.match(error.message, /maxFrameBytes/);
  });

  it('have the stack for a value far deeper than the default maxDepth', () => {
    const Tree = recursive((self) => struct({ children: array(self) }));
    const codec = argumentsOf(oneOf({ tree: Tree, lists: t.record(array(f64)) }));
    const tree = chain(600, { children: [] }, (child) => ({ children: [child] }));
    const [arrived] = decode(codec, encode(codec, [tree], { maxDepth: 1000 }), 1000);
    assert.equal(JSON.stringify(arrived), JSON.stringify(tree));
  });

  it('see a change to a value between two calls', () => {
    const type = oneOf({ strings: array(string), numbers: array(f64) });
    const items = new Array(100_000).fill('a');
    assert.equal(sent(type, items).type, 'strings');
    assert.equal(sent(type, items.fill(1)).type, 'numbers');
  });
});
