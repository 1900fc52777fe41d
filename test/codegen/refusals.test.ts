import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { GenerationError, shortPath } from '../../lib/codegen/problems.js';
import { LEAN, planIn, project } from './sources-support.js';

const PRELUDE = `import type { CallContext, i32 } from 'shardrpc'; import type { Map as Foreign } from 'foreign';
import type { StateContext } from 'shardrpc/state'; import { z } from 'zod';
/** @rpc demo.Bad */ export class Oops extends Error {}
/** @rpc demo.Bad */ export interface Cat { purr(): void }
/** @rpc demo.Bad */ export interface Dog { bark(): void }
export class Money { text() { return ''; } }
/** @rpcValue */ export const money = { encode: (m: Money) => m.text(), decode: (_: string) => new Money() };`;
const FIRST_LINE = PRELUDE.split('\n').length + 1;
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
      'tsconfig.json': LEAN.replace('"es2022"', '"es2022","webworker"'),
      'node_modules/foreign/index.d.ts': 'export interface Map<K, V> { get(key: K): V }',
      'src/bad.ts': [PRELUDE, ...cases.map(([source]) => source)].join('\n'),
    });
    let lines;
    for (const [at, [, message, suggestion]] of cases.entries()) {
      test(message, () => {
        lines ??= failureOf(folder).message.split('\n');
        const place = `${shortPath(join(folder, 'src/bad.ts'))}:${at + FIRST_LINE}:`;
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
  [takes('e', 'AbortSignal'), 'x is an AbortSignal', 'Take a CallContext'],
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
  [takes('p', 'Partial<Date>'), 'x is Partial<Date>', 'Send its data'],
  [takes('q', 'Foreign<string, string>'), 'x is Map<string, string>', 'Send its data'],
  [`${takes('r', 'Plain')} class Plain { a = 1; b() {} }`, 'x is the unmarked class Plain', '@rpcValue'],
  [
    `${takes('ra', 'Full')} class Full { get a() { return 1; } }`,
    'Full, whose methods or accessors',
    'interface',
  ],
  [`${takes('rb', 'Arrow')} class Arrow { a = () => 1 }`, 'Arrow, whose methods', 'interface'],
  [`${takes('rc', 'Secret')} class Secret { a = 1; #b = 2 }`, 'Secret, a type with private', 'public data'],
  [`${takes('rd', 'Failure')} class Failure extends Error {}`, 'error class Failure as a value', 'throw it'],
  [
    `${takes('re', 'Monster')} class Monster { bb = null; bb_pos = 0; __init() {} }`,
    'x is Monster, a class from flatc',
    't.flatbuffer(Monster)',
  ],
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
    takes('z', '(() => void) | ((a: 1) => void)'),
    'z() parameter x is a union whose members cannot be',
    'kind:',
  ],
  [
    takes('aa', '{ pet: Cat } | { pet: Dog }'),
    'aa() parameter x is a union whose members cannot be',
    'kind:',
  ],
  [takes('af', 'Money | string'), 'a converted class that cannot be recognised', 'Give money a function is'],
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

const SCHEMA = 'export const Name = z.object({ name: z.string() });';
const stateful = (group, head) => `/** @rpc ${group} @shardBy id */ export function ${head} {}`;

refuses('a schema, a factory, a conversion or a state that is wrong', [
  [
    `${tagged('@rpcSchema', 'a(x: string)')} ${SCHEMA}`,
    'finds no parameter whose type comes from a schema',
    'Name both',
  ],
  [tagged('@rpcSchema y Name', 'b(x: string)'), 'names "y", which is no parameter', 'parameters are: x.'],
  [
    tagged('@rpcSchema x Money', 'c(x: string)'),
    'names "Money", which is no Standard Schema',
    'declares or imports',
  ],
  [tagged('@rpcSchema x Name', 'd(x: string)'), 'which does not fit its type', 'output of Name'],
  [
    tagged('@rpcSchema', 'e(x: z.infer<typeof Name>[])'),
    'finds no schema for all of x',
    '@rpcSchema x SCHEMA',
  ],
  [
    `${tagged('@rpcSchema x Own', 'f(x: string)')} const Own = z.string();`,
    'needs Own, which is not exported',
    'export it',
  ],
  [
    `/** @rpc demo.Bad @rpcSchema */ export class Lent { take(x: z.infer<typeof Name>, next: Lent) {} }`,
    'Lent is passed by reference, where @rpcSchema cannot check',
    '@rpcSchema false',
  ],
  [
    '/** @rpc demo.Bad @rpcSchema x Name */ export class Named { take(x: string) {} }',
    'only that of a method can name a parameter',
    'Move it to the method',
  ],
  [
    '/** @rpcFactory */ export const g = () => 1;',
    'returns no marked class or interface',
    'Mark what it returns',
  ],
  [
    '/** @rpcFactory */ export const h = (db: string) => ({}) as Cat;',
    'takes what nobody can give it',
    'ShardSetup',
  ],
  [
    '/** @rpcFactory */ const i = () => ({}) as Cat;',
    'i has @rpcFactory, and is not an exported',
    'export it',
  ],
  ['/** @rpcValue */ export const j = { encode: String };', 'lacks encode or decode', 'decode:'],
  ['/** @rpcValue */ export const k = { ...money };', 'Money has a conversion already', 'Keep one'],
  [
    stateful('s.A', 'l(id: string, c: StateContext<number>)'),
    's.A is stateful, and has no initial state',
    '@rpcState s.A',
  ],
  [
    stateful('s.A', 'm(id: string, c: StateContext<string>)'),
    'disagree on the type of its state',
    'one alias',
  ],
  [
    stateful('s.A', 'n(id: string, c: StateContext<number, { log: string }>)'),
    'log of s.A is no Table',
    'Table<Row>',
  ],
]);

refuses('a stateful service that mount would refuse', [
  [
    '/** @rpc s.A */ export function a(id: string, c: StateContext<number>) {}\n/** @rpcState */ export const zero = () => 0;',
    's.A.a needs shardBy',
    '@shardBy',
  ],
]);

refuses('a schema whose module does not load', [
  [
    `${tagged('@rpcSchema x Name', 'a(x: { name: string })')} ${SCHEMA} throw new Error('no DATABASE_URL');`,
    'for the rules of Name: no DATABASE_URL',
    'needs nothing else',
  ],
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
