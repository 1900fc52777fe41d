import { toStandardJsonSchema } from '@valibot/to-json-schema';
import * as v from 'valibot';
import { z } from 'zod';

export const valibot = toStandardJsonSchema;
const AT = new Date('2024-05-06T07:08:09.000Z');

const Tree = z.object({
  name: z.string().min(1),
  get children() {
    return z.array(Tree).max(2);
  },
});
const Chain = v.object({ at: v.date(), next: v.nullable(v.lazy(() => Chain)) });
const Address = z.object({ city: z.string().min(2) }).meta({ id: 'Address', description: 'Where it goes.' });
const Folder = z.looseObject({
  size: z.number().min(0),
  get inner() {
    return Folder.optional();
  },
});

/** By name: a schema, its wire type, values that it leaves as they are, and in our JSON some that it refuses. */
export const SAMPLES = {
  email: [z.email().max(20), 'string', ['a@b.cd'], ['nobody', `${'a'.repeat(20)}@b.cd`]],
  integer: [z.int().min(1).max(9), 'f64', [1, 9], [0, 10, 1.5, 'NaN']],
  number: [z.number().gt(0).multipleOf(0.5), 'f64', [0.5], [0, 0.7, 'Infinity']],
  flags: [z.string().regex(/^ab$/i), 'string', ['AB'], []],
  escapes: [z.string().regex(new RegExp('^a\\-b$')), 'string', ['a-b'], []],
  object: [
    z.object({ b: z.boolean(), a: z.string().min(1).optional(), c: z.number().max(1).nullish() }).readonly(),
    '{ b: bool, a?: string, c?: f64 | null }',
    [{ b: true }, { b: false, a: 'x', c: null }],
    [{ b: true, a: '' }, { b: true, c: 2 }, {}],
  ],
  optional: [z.string().min(1).optional(), 'string | undefined', [undefined, 'x'], ['']],
  literals: [
    z.union([z.enum(['a', 'b']), z.literal(3), z.null()]),
    '"a" | "b" | 3 | null',
    ['b', 3, null],
    ['c'],
  ],
  natives: [
    z.object({ at: z.date().min(new Date(0)), big: z.bigint().min(1n), raw: z.instanceof(Uint8Array) }),
    '{ at: date, big: i64, raw: bytes }',
    [{ at: AT, big: 2n ** 60n, raw: new Uint8Array([1]) }],
    [],
  ],
  array: [z.array(z.string().max(1)).nonempty(), 'array<string>', [['a']], [[], ['ab']]],
  tuple: [z.tuple([z.string().max(1), z.number()]), '[string, f64]', [['a', 1]], [['ab', 1]]],
  rest: [z.tuple([z.string()], z.number().max(5)), 'json', [['a', 1, 2]], [['a', 6], []]],
  atLeastOne: [z.tuple([z.date()], z.date()), 'array<date>', [[AT, AT]], [[]]],
  record: [z.record(z.string().max(2), z.int()), 'record<f64>', [{ ab: 1 }], [{ abc: 1 }, { a: 1.5 }]],
  loose: [
    Folder,
    'json',
    [{ size: 1, more: [null], inner: { size: 2, x: 1 } }],
    [{ size: 1, inner: { size: -1 } }],
  ],
  patterned: [z.looseRecord(z.string().regex(/^n/), z.number()), 'json', [{ n: 1, other: 'x' }], [[]]],
  unknown: [z.object({ any: z.unknown() }), '{ any: json }', [{ any: { a: [1, null] } }], []],
  tagged: [
    z.discriminatedUnion('kind', [
      z.object({ kind: z.literal('short'), text: z.string().max(1) }),
      z.object({ kind: z.literal('long'), text: z.string().min(3) }),
    ]),
    '{ kind: "short", text: string } | { kind: "long", text: string }',
    [
      { kind: 'short', text: 'a' },
      { kind: 'long', text: 'abc' },
    ],
    [{ kind: 'short', text: 'abc' }],
  ],
  untagged: [
    z.union([z.object({ id: z.int() }), z.object({ email: z.email() }), z.email(), z.uuid()]),
    '{ id: f64 } | { email: string } | string',
    [{ id: 1 }, { email: 'a@b.cd' }, 'a@b.cd', '123e4567-e89b-42d3-a456-426614174000'],
    [{ id: 1.5 }],
  ],
  both: [
    z.intersection(Address, z.object({ zip: z.string().length(1) })),
    '{ city: string, zip: string }',
    [{ city: 'Rome', zip: '1' }],
    [{ city: 'R', zip: '1' }],
  ],
  named: [
    z.object({ to: Address.nullable() }),
    '{ to: { city: string } | null }',
    [{ to: null }],
    [{ to: { city: '' } }],
  ],
  tree: [
    Tree,
    undefined,
    [{ name: 'a', children: [{ name: 'b', children: [] }] }],
    [{ name: 'a', children: [{ name: '', children: [] }] }],
  ],
  json: [z.json(), undefined, [{ a: [1, 'x', null, { b: true }] }, null], []],
  valibotObject: [
    valibot(
      v.object({
        email: v.pipe(
          v.string(),
          v.trim(),
          v.email(),
          v.maxLength(8),
          v.check((text) => text !== 'x'),
        ),
        big: v.optional(v.bigint()),
        size: v.picklist([1, 2]),
      }),
    ),
    '{ email: string, big?: i64, size: 1 | 2 }',
    [{ email: 'a@b.cd', big: 1n, size: 2 }],
    [{ email: 'abcdef@b.cd', size: 1 }],
  ],
  valibotOptional: [valibot(v.nullish(v.number())), 'f64 | null | undefined', [undefined, null, 1], []],
  valibotLoose: [valibot(v.looseObject({ a: v.string() })), 'json', [{ a: 'x', b: 1 }], [{ a: 1 }]],
  valibotBoth: [
    valibot(v.intersect([v.object({ a: v.string() }), v.object({ b: v.optional(v.date()) })])),
    '{ a: string, b?: date }',
    [{ a: 'x', b: AT }],
    [],
  ],
  valibotVariant: [
    valibot(
      v.variant('on', [v.object({ on: v.literal(true), at: v.date() }), v.object({ on: v.literal(false) })]),
    ),
    '{ on: true, at: date } | { on: false }',
    [{ on: true, at: AT }, { on: false }],
    [],
  ],
  valibotChain: [valibot(Chain), undefined, [{ at: AT, next: { at: AT, next: null } }], []],
};
