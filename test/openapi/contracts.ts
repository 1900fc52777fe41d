import { method, service, t } from '../../lib/index.js';

export class OutOfStock extends Error {
  constructor(sku, left) {
    super(`${sku} is out of stock`);
    Object.assign(this, { sku, left });
  }
}
export class Closed extends Error {}

const Status = t.describe(t.enum('open', 'paid', 'shipped'), { name: 'Status' });
const Line = t.describe(t.struct({ sku: t.string, count: t.u16 }), { name: 'Line' });
const Order = t.describe(
  t.struct({
    id: t.describe(t.u64, { doc: 'Never used twice.' }),
    status: Status,
    lines: t.array(Line),
    note: t.optional(t.string),
  }),
  { name: 'Order', doc: 'What a customer has asked for.' },
);

export const Shop = service(
  'shop.Orders',
  {
    place: method([t.array(Line), t.optional(t.string)], Order, {
      names: ['lines', 'note'],
      doc: 'Reserves the goods, and opens an order.\n@param note For the packer.\n@returns The order, as `open`.',
    }),
    find: method([t.u64], t.optional(Order), { names: ['id'], readonly: true, doc: 'Looks an order up.' }),
    watch: method([], t.stream(Status), { doc: 'Each change of any order.' }),
    cancel: method([t.u64], t.void, { doc: '@deprecated Ask the support desk.' }),
    audit: method([], t.void, { internal: true }),
    subscribe: method([t.callback([Order], t.void)], t.void),
  },
  {
    doc: 'Takes orders, and follows them until they are shipped.',
    errors: [OutOfStock, Closed],
    errorTypes: {
      OutOfStock: t.describe(t.struct({ sku: t.string, left: t.u64 }), { doc: 'There are too few.' }),
    },
  },
);

export const shop = {
  place(lines, note) {
    if (lines[0]?.sku === 'gold') throw new OutOfStock('gold', 2n);
    if (note === 'closed') throw new Closed('come back tomorrow');
    if (note === 'bug') throw new Error('a secret');
    return { id: 2n ** 64n - 1n, status: 'open', lines, note };
  },
  find: (id) => (id === 0n ? undefined : { id, status: 'paid', lines: [] }),
  *watch() {
    yield 'paid';
    throw new OutOfStock('tea', 0n);
  },
  cancel() {},
  audit() {},
  subscribe() {},
};

/** Text that would end a comment, a string, a tag or a step of a JSON pointer. */
export const MARKUP = '*/ \'"`${x}` </script><img src=x onerror=alert(1)> ~1/{a}#%41?\\ é😀';

const odd = (name) =>
  t.describe(t.struct({ [MARKUP]: t.enum(MARKUP), $ref: t.string }), { name, doc: MARKUP });
const OddError = Object.defineProperty(class extends Error {}, 'name', { value: MARKUP });

export const Odd = service(
  MARKUP,
  {
    [MARKUP]: method([odd(MARKUP)], odd(MARKUP), { names: [MARKUP], doc: MARKUP, readonly: true }),
    'a b': method([odd('__proto__')], odd('constructor'), { names: ['__proto__'] }),
    a_b: method([t.string, t.string], odd('shardrpc.Problem'), { names: ['twice', 'twice'], readonly: true }),
    '..': method([], t.void),
  },
  { doc: MARKUP, errors: [OddError] },
);

const Tree = t.describe(t.struct({ label: t.string, children: t.array(t.lazy(() => Tree)) }), {
  name: 'Tree',
});

/** Each type of `t` that has a JSON form: the type, what a generated client calls it, and values as JSON. */
export const TYPES = {
  bool: [t.bool, 'boolean', true, false],
  i8: [t.i8, 'number', -128, 127],
  u8: [t.u8, 'number', 255],
  i16: [t.i16, 'number', -32_768],
  u16: [t.u16, 'number', 65_535],
  i32: [t.i32, 'number', -(2 ** 31)],
  u32: [t.u32, 'number', 2 ** 32 - 1],
  f32: [t.f32, "number | 'NaN' | 'Infinity' | '-Infinity'", 0.5, 'NaN'],
  f64: [t.f64, "number | 'NaN' | 'Infinity' | '-Infinity'", 0.1, '-Infinity'],
  i64: [t.i64, 'string', '-9223372036854775808'],
  u64: [t.u64, 'string', '18446744073709551615'],
  string: [t.string, 'string', '', 'null', MARKUP],
  bytes: [t.bytes, 'string', '+/8='],
  date: [t.date, 'string', '2024-05-17T09:30:00.250Z'],
  json: [t.json, 'unknown', null, 0.1, { a: [true, 'b'] }],
  arrayBuffer: [t.arrayBuffer, 'string', '+/8='],
  typedArray: [t.typedArray(Int16Array), 'number[]', [-1, 2]],
  nonEmptyArray: [t.nonEmptyArray(t.bool), 'boolean[]', [true]],
  void: [t.array(t.void), 'null[]', [null]],
  retired: [t.struct({ gone: t.retired, kept: t.bool }), '{ kept: boolean }', { kept: true }],
  array: [t.array(t.optional(t.string)), '(string | null)[]', ['a', null]],
  set: [t.set(t.u8), 'number[]', [2, 1]],
  map: [t.map(t.u8, t.string), '[number, string][]', [[1, 'a']]],
  textMap: [t.map(t.string, t.bool), '{ [key: string]: boolean }', { a: true }],
  record: [t.record(t.i64), '{ [key: string]: string }', { a: '1' }],
  tuple: [t.tuple(t.string, t.bool), '[string, boolean]', ['a', true]],
  optional: [t.struct({ a: t.optional(t.u8) }), '{ a?: number }', {}, { a: 1 }],
  nullable: [t.nullable(t.string), 'string | null', null, 'a'],
  enum: [t.enum('a', 1, true), "'a' | 1 | true", 'a', 1, true],
  union: [
    t.union({ none: t.void, some: t.u8 }),
    "{ type: 'none'; value?: null } | { type: 'some'; value: number }",
    { type: 'none', value: null },
    { type: 'some', value: 1 },
  ],
  oneOf: [
    t.oneOf({ string: t.string, boolean: t.bool }, (value) => typeof value),
    'string | boolean',
    'a',
    true,
  ],
  lazy: [Tree, "components['schemas']['Tree']", { label: 'a', children: [{ label: 'b', children: [] }] }],
  custom: [
    t.custom(t.string, { encode: String, decode: (href) => new URL(href) }),
    'string',
    'http://a.test/',
  ],
  boxed: [
    t.custom(t.optional(t.u8), { encode: ({ n }) => n, decode: (n) => ({ n }) }),
    '[number | null]',
    [null],
    [1],
  ],
};

const each = (make) => Object.fromEntries(Object.entries(TYPES).map(([name, [type]]) => [name, make(type)]));
export const Echo = service(
  'Echo',
  each((type) => method([type], type, { names: ['value'], readonly: true })),
);
export const echo = each(() => (value) => value);
