import assert from 'node:assert/strict';
import { it } from 'node:test';
import fc from 'fast-check';
import { convertArguments } from '../../lib/cli/arguments.js';
import { writeJson } from '../../lib/codec/json/write.js';
import { describe } from '../../lib/contract/signature.js';
import { method, t } from '../../lib/index.js';

function echo(type, text) {
  const { signature } = describe(method([type], t.void, { names: ['x'] }));
  const [value] = convertArguments([{ text, isTyped: true }], 'S.m', signature);
  return writeJson(signature.types, signature.args[0], value);
}

const oneOf = (variants) => t.oneOf(variants, () => '');
const Shape = oneOf({
  circle: t.struct({ kind: t.enum('circle'), radius: t.f64 }),
  square: t.struct({ kind: t.enum('square'), side: t.u8 }),
});

it('reads each type from JSON and writes it back', () => {
  for (const [type, text, expected = text] of [
    [t.i8, '-128'],
    [t.u8, '2.50e1', '25'],
    [t.u64, '18446744073709551615', '"18446744073709551615"'],
    [t.i64, '"-9223372036854775808"'],
    [t.f64, '0.10000000000000001', '0.1'],
    [t.f64, '-0'],
    [t.f64, '-Infinity', '"-Infinity"'],
    [t.f32, '0.1', String(Math.fround(0.1))],
    [t.string, '42', '"42"'],
    [t.string, '', '""'],
    [t.string, '"a\\"b"'],
    [t.string, 'null', '"null"'],
    [t.nullable(t.string), 'null'],
    [t.bytes, '_-8', '"/+8="'],
    [t.date, '2024-05-17T09:30:00.250000+02:00', '"2024-05-17T07:30:00.250Z"'],
    [t.enum('on', 1, true), 'on', '"on"'],
    [t.enum('on', 1, true), '1'],
    [t.set(t.i64), '["1","2"]'],
    [t.map(t.string, t.bool), '{"b":true,"1":false}'],
    [t.map(t.u8, t.bytes), '[[1,"AQ=="]]'],
    [t.record(t.u8), '{"__proto__":1}'],
    [t.tuple(t.u8, t.optional(t.u8)), '[1]', '[1,null]'],
    [t.struct({ a: t.optional(t.u8), b: t.optional(t.nullable(t.u8)) }), '{"a":null,"b":null}', '{"b":null}'],
    [t.struct({ a: t.optional(t.optional(t.nullable(t.u8))) }), '{"a":null}'],
    [t.struct({ a: t.optional(oneOf({ n: t.nullable(t.u8), s: t.string })) }), '{"a":null}'],
    [t.union({ a: t.void, b: t.u8 }), '{"type":"b","value":1}'],
    [Shape, '{"kind":"square","side":2}'],
    [oneOf({ date: t.date, string: t.string }), '2024-05-17', '"2024-05-17"'],
    [
      oneOf({ date: t.date, string: t.string }),
      '{"type":"date","value":"2024-05-17"}',
      '"2024-05-17T00:00:00.000Z"',
    ],
  ])
    assert.equal(echo(type, text), expected);
});

it('refuses what would be lost or changed, and names the path', () => {
  for (const [type, text, message] of [
    [t.array(t.f64), '[9007199254740993]', /x\[0\]: 9007199254740993 would be rounded/],
    [t.f64, '1e999', /rounded to Infinity/],
    [t.f64, '1e-999', /rounded to 0/],
    [t.f32, '16777217', /rounded to 16777216/],
    [t.i32, '1.0000000000000000001', /expected an integer/],
    [t.u64, '1e999999999', /expected an integer/],
    [t.u8, '-1', /from 0 to 255, got -1/],
    [t.bytes, 'a b!', /not base64/],
    [t.date, '2023-02-30', /expected a date/],
    [t.date, '2023-02-03T10:00', /with a zone/],
    [t.date, '2023-02-03T10:00:00.0001Z', /whole milliseconds/],
    [t.set(t.u8), '[1,1]', /same key/],
    [t.record(t.u8), '{"a":1,"a":2}', /"a" twice/],
    [t.struct({ a: t.struct({ b: t.u8 }) }), '{"a":{"b":1,"c":2}}', /x\.a\.c: there is no such field/],
    [t.struct({ a: t.u8 }), '{}', /x\.a: .* got nothing/],
    [t.struct({ a: t.u8 }), '{a:1}', /not JSON/],
    [t.tuple(t.u8), '[1,2]', /an array of 1, got an array of 2/],
    [Shape, '{"kind":"square","side":2.5}', /x\.side: expected an integer/],
    [Shape, '{"kind":"oval"}', /"circle".*"square"/],
    [t.callback([], t.void), '1', /cannot be given/],
    [t.array(t.u8), '['.repeat(600) + ']'.repeat(600), /nests over/],
  ])
    assert.throws(() => echo(type, text), message);
});

it('takes back every float and string that it prints', () => {
  fc.assert(
    fc.property(
      fc.double({ noNaN: true, noDefaultInfinity: true }),
      fc.string({ unit: 'binary' }),
      (number, text) => {
        const json = JSON.stringify([number, text]);
        assert.equal(echo(t.tuple(t.f64, t.string), json), json);
      },
    ),
  );
});
