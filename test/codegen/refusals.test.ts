import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { GenerationError, shortPath } from '../../lib/codegen/problems.js';
import { LEAN, planIn, project } from './sources-support.js';

const PRELUDE = `import type { CallContext, i32 } from 'shardrpc'; import type { Map as Foreign } from 'foreign';
/** @rpc demo.Bad */ export class Oops extends Error {}`;
const MARK = '/** @rpc demo.Bad */';
const takes = (name, type) => `${MARK} export function ${name}(x: ${type}) {}`;
const tagged = (tags, rest) => `/** @rpc demo.Bad ${tags} */ export function ${rest} {}`;

function failureOf(folder, inputs = undefined) {
  try {
    planIn(folder, inputs);
  } catch (error) {
    assert(error instanceof GenerationError, error);
    assert(!existsSync(join(folder, 'gen')));
    return error;
  }
  assert.fail('it was accepted');
}

/** Each case is a line of one file: its source, a part of its message, and a part of its suggestion. */
function refuses(title, cases) {
  describe(title, () => {
    const folder = project({
      'tsconfig.json': LEAN,
      'node_modules/foreign/index.d.ts': 'export interface Map<K, V> { get(key: K): V }',
      'src/bad.ts': [PRELUDE, ...cases.map(([source]) => source)].join('\n'),
    });
    let lines;
    for (const [at, [, message, suggestion]] of cases.entries()) {
      test(message, () => {
        lines ??= failureOf(folder).message.split('\n');
        const place = `${shortPath(join(folder, 'src/bad.ts'))}:${at + 3}:`;
        const found = lines.findIndex((line) => line.startsWith(place));
        assert(lines[found]?.includes(message), lines[found] ?? 'it was accepted');
        assert(lines[found + 1].startsWith('  ') && lines[found + 1].includes(suggestion), lines[found + 1]);
      });
    }
  });
}

refuses('a type that cannot cross the wire', [
  [takes('a', 'any'), 'error: a() parameter x is any, which cannot cross the wire', 'Give it a type'],
  [takes('b', '{ list: Map<string, [1, { "a b": any }]>[] }'), 'x.list[].value[1]["a b"] is any', 'Give it'],
  [takes('c', 'import("./missing.js").T'), 'c() parameter x is any', 'import can be resolved'],
  [`${MARK} export async function d() { return JSON.parse(''); }`, 'd() result is any', 'Give it a type'],
  [takes('e', 'unknown'), 'x is unknown', 'recursive union'],
  [takes('f', 'object'), 'x is object', 'Declare an interface'],
  [takes('g', 'symbol'), 'x is a symbol', 'Use a string'],
  [takes('h', '1n'), 'x is a bigint literal', 'Use bigint'],
  [takes('i', 'never[]'), 'x[] is never', 'annotation'],
  [takes('j', '{}'), 'has no properties', 'Declare its properties'],
  [takes('k', '[string, ...number[]]'), 'x is a tuple with a rest element', 'Use an array'],
  [takes('l', '{ later: Promise<string> }'), 'x.later is a promise inside a value', 'Await it'],
  [takes('m', 'CallContext, y: string'), 'x is a CallContext', 'last parameter'],
  [takes('n', 'RegExp'), 'x is RegExp', 'Send its data'],
  [takes('o', 'Error'), 'x is Error', 'Send its data'],
  [takes('p', 'Readonly<Date>'), 'x is Readonly<Date>', 'Send its data'],
  [takes('q', 'Foreign<string, string>'), 'x is Map<string, string>', 'Send its data'],
  [`${takes('r', 'Plain')} class Plain { a = 1 }`, 'x is the unmarked class Plain', 'Mark it with @rpc'],
  [takes('s', 'typeof Plain'), 'x is the constructor typeof Plain', 'Pass a function'],
  [`${takes('t', 'Runs')} interface Runs { run(): void }`, 'Runs, an unmarked type with methods', '@rpc'],
  [
    `${takes('u', 'Leak')} class Vault { private key = '' } interface Leak extends Vault {}`,
    'Leak, a type with private or protected members',
    'public data',
  ],
  [
    '/** @rpc g */ export class Spill extends Error { private pin = 1 }',
    'Spill.pin is private only to the compiler',
    '#pin',
  ],
  [takes('v', 'Oops'), 'error class Oops as a value', 'Throw it'],
  [takes('w', '{ a: string; [key: string]: string }'), 'both properties and an index signature', 'Record'],
  [takes('x', 'Record<symbol, string>'), 'has symbols as keys', 'Record<string, T>'],
  [takes('y', '{ __proto__: string }'), 'x.__proto__ has a symbol or __proto__ as its name', 'Rename'],
  [
    takes('z', '{ a: string } | { b: string }'),
    'z() parameter x is a union whose members cannot be',
    'kind:',
  ],
  [takes('aa', 'string[] | number[]'), 'aa() parameter x is a union whose members cannot be', 'kind:'],
  [takes('ab', '(y: any) => void'), 'x parameter y is any', 'Give it a type'],
  [`${MARK} export function ac(...all: string[]) {}`, 'parameter all is a rest parameter', 'Take an array'],
  [`${MARK} export function ad<T>(x: T) {}`, 'ad() is an open generic', 'fixes its type arguments'],
  [`${MARK} export class Box<T> { get(x: T) {} }`, 'Box is an open generic', 'Mark a subclass'],
  [
    `${MARK} export function ae(x: string): void; export function ae(x: 1): void; export function ae() {}`,
    'ae() is overloaded',
    'its own name',
  ],
  [`${MARK} export class Shop { buy(x: any) {} }`, 'Shop.buy() parameter x is any', 'Give it a type'],
]);

refuses('a type without end', [
  [`${takes('a', 'Grow<1>')} interface Grow<T> { next: Grow<T[]> }`, 'nests without end', 'ever larger'],
]);

refuses('a mark or a tag that is wrong', [
  ['/** @rpc */ export function a() {}', `@rpc needs a group's name, but has ""`, 'demo.Text'],
  ['/** @rpc ../up */ export function b() {}', 'but has "../up"', 'words joined by dots'],
  [`${MARK} export type T = string;`, '@rpc marks only a function, a class or an interface', 'need no mark'],
  [`${MARK} export default function () {}`, 'has no name', 'Give it one'],
  [`${MARK} export const c = 1;`, 'c is marked with @rpc, and is not a function', 'Mark a function'],
  [`${MARK} function d() {}`, 'd is marked with @rpc, and is not exported', 'Export it'],
  [takes('then', 'string'), 'then() has a name that no stub can have', 'Rename'],
  [tagged('@shardBy nme', 'e(name: string)'), '"nme", which is no parameter', 'parameters are: name.'],
  [tagged('@proc seven', 'f()'), '@proc of f is not a 32-bit number', '@proc 23'],
  [tagged('@proc 4294967296', 'g()'), '@proc of g is not a 32-bit number', '@proc 23'],
  [tagged('@idempotent false', 'h()'), '@idempotent of h takes no value', 'leave the tag out'],
  ['/** @rpc demo.bad */ export function i() {}', 'demo.Bad and demo.bad differ only in case', 'Rename one'],
  [`${MARK} export class TypeError extends Error {}`, 'Two error classes are named TypeError', 'by name'],
]);

refuses('a contract that mount would refuse', [
  [tagged('@shardBy x.no', 'a(x: { id: string })'), 'demo.Bad.a: ', 'Point @shardBy at'],
  [tagged('@shardBy x', 'b(x: string[])'), 'demo.Bad.b: ', 'Point @shardBy at'],
  [tagged('@proc 9', 'c(x: number)'), 'demo.Bad.c: ', 'integer width'],
  [tagged('@proc 9', 'd(x: i32)'), 'demo.Bad.d has proc 9, and so has demo.Bad.c', 'Choose another'],
  [tagged('@proc 1', 'e()'), "and so has the classic dialect's bind", 'Choose another'],
]);

test('a problem is reported where the type is declared, and so are clashes between files', () => {
  const twice = `${MARK}\nexport function twin() {}\n${MARK}\nexport class Twin { run() {} }`;
  const { message } = failureOf(
    project({
      'tsconfig.json': LEAN,
      'src/a.ts': `import type { Deep } from './model.js';\n${takes('a', 'Deep')}\n${twice}`,
      'src/b.ts': twice,
      'src/model.ts': 'export interface Deep {\r\n  fine: string;\r\n  bad: any;\r\n}',
    }),
  );
  assert.match(message, /model\.ts:3:3: error: a\(\) parameter x\.bad is any/);
  assert.match(message, /b\.ts:2:1: error: The group demo\.Bad has two functions named twin\n {2}Rename/);
  assert.match(message, /b\.ts:4:1: error: Two services are named demo\.Bad\.Twin\n {2}Rename/);
});

test('input that is missing, unmarked or malformed is refused', () => {
  const messageOf = (files, inputs = undefined) =>
    failureOf(project({ 'tsconfig.json': LEAN, 'src/a.ts': 'export {};', ...files }), inputs).message;
  assert.match(messageOf({}), /Nothing in these files is marked\n {2}Put \/\*\* @rpc/);
  assert.match(messageOf({}, ['src/no.ts']), /There is no TypeScript file at .*no\.ts/);
  assert.match(messageOf({ 'a.txt': '' }, ['a.txt']), /a\.txt is not a TypeScript file/);
  assert.match(messageOf({ 'src/a.ts': '\nexport function (' }), /a\.ts:2:\d+: error: /);
  assert.match(messageOf({ 'tsconfig.json': '{ "compilerOptions": ' }), /tsconfig\.json/);
  assert.match(messageOf({ 'tsconfig.json': '{ "extends": "./no.json" }' }), /tsconfig\.json.*no\.json/);
});

test('a callback that expects a value at once is a warning', () => {
  const folder = project({ 'tsconfig.json': LEAN, 'src/a.ts': takes('a', '() => number') });
  assert.match(planIn(folder).warnings[0].message, /a\(\) parameter x is a callback that returns a value/);
});
