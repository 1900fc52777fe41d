/** A user's project that has every type that can cross the wire. */

const AWKWARD = ["it's", 'say "hi"', '`${process.exit(1)}`', '*/', 'a\nb', 'back\\', '\u2028', 'é日本😀', ''];
const leaf = { label: 'leaf', children: [] };

/** For each echoing function: its type, and values of it. */
export const ECHOES = {
  number: ['number', 0.1, -0, NaN, Infinity],
  narrow: [
    '[i8, u8, i16, u16, i32, u32, f32, f64]',
    [-128, 255, -32768, 65535, -(2 ** 31), 2 ** 32 - 1, 0.5, 0.1],
  ],
  wide: ['[bigint, i64, u64]', [-5n, -(2n ** 63n), 2n ** 64n - 1n]],
  string: ['string', ...AWKWARD],
  branded: ["[string & { brand: 'id' }, `id-${number}`, 'a' | (string & {})]", ['x', 'id-1', 'b']],
  boolean: ['boolean', true, false],
  bytes: ['Uint8Array', Uint8Array.of(1, 2)],
  buffer: ['Buffer', Buffer.from('hi')],
  date: ['Date', new Date(1e12)],
  arrays: ['readonly (string | null)[][]', [[], ['a', null]]],
  tuple: ['[name: string, age?: number]', ['a', 1], ['a', undefined]],
  set: ['ReadonlySet<i32>', new Set([2, 1])],
  map: ['Map<string, Date[]>', new Map([['a', [new Date(0)]]])],
  record: ['Record<string, number>', {}, { a: 1 }],
  mixedKeys: ['Record<string | number, boolean>', { 1: true, a: false }],
  fixedKeys: ["Record<'a' | 'b', number>", { a: 1, b: 2 }],
  inherited: ['Admin', { id: 1, name: 'a', level: 2 }, { id: 1, name: 'a', email: 'e', level: 2 }],
  intersection: ['User & { extra: boolean }', { id: 1, name: 'a', extra: true }],
  recursive: ['Tree', { label: 'root', children: [leaf, leaf] }],
  generic: ['Page<User>', { items: [{ id: 1, name: 'a' }], next: { items: [], next: null } }],
  pick: ["Pick<User, 'id'>", { id: 1 }],
  omit: ["Omit<User, 'id'>", { name: 'a' }],
  partial: ['Partial<User>', {}, { id: 1 }],
  nullish: ['string | null | undefined', 'a', null, undefined],
  onlyNull: ['null', null],
  stringEnum: ['Color', 'red', 'green'],
  numberEnum: ['Level | undefined', -1, 5, undefined],
  computedEnum: ['Computed', 1, 3],
  literals: ["'a' | 1 | true", 'a', 1, true],
  awkwardLiterals: [AWKWARD.map((text) => JSON.stringify(text)).join(' | '), ...AWKWARD],
  shapes: [
    'Shape[]',
    [
      { kind: 'circle', filled: true, radius: 1 },
      { kind: 'square', filled: false, side: 2 },
    ],
  ],
  outcome: ['Outcome<number>', { ok: true, value: 1 }, { ok: false, reason: 'no' }],
  numbered: ["{ v: 2; a: string } | { v: 1 | 3 } | { v: 'x y' }", { v: 2, a: 'a' }, { v: 3 }, { v: 'x y' }],
  mixed: [
    "'auto' | number | bigint | boolean | Date | Uint8Array | string[] | Set<string> | Map<string, string> | { on: boolean }",
    ...['auto', 1, 1n, false, new Date(0), Uint8Array.of(1), ['a'], new Set('a'), new Map(), { on: true }],
  ],
  jsonList: ['Json[]', [1, 'a', null, true, [[]], { a: { b: [null] } }]],
  json: ['Json', null, { a: [1] }],
  nest: ['Nest | string | User', [[], [[]]], 'a', { id: 1, name: 'a' }],
  chain: ['Chain', [1, [2, null]]],
  awkwardKeys: [
    'Awkward',
    { ...Object.fromEntries(AWKWARD.map((key) => [key, key])), 10: 1, 2: 2, class: 3, new: 4 },
  ],
  dataClass: ['NewAdmin', { name: 'a', tags: ['b'], level: 1 }],
  flags: ['Access', 0, 1, 3, 7, ~1],
  flagsOrAll: ["Access | 'all'", 5, 'all'],
  ids: ['[UserId, OrderId | UserId, Cents]', ['a', 'b', 3]],
  brandedObject: ['Checked', { a: 1 }],
  dataOrError: [
    '{ data: User; error: null } | { data: null; error: string }',
    { data: { id: 1, name: 'a' }, error: null },
    { data: null, error: 'no' },
  ],
  byKey: [
    '{ id: number } | { email: string } | { id: number; pin: string }',
    { id: 1 },
    { email: 'e' },
    { id: 1, pin: 'p' },
  ],
  twoTags: [
    "{ kind: 'a'; v: 1; x: number } | { kind: 'a'; v: 2; x: string } | { kind: 'b'; v: 1 }",
    { kind: 'a', v: 1, x: 1 },
    { kind: 'a', v: 2, x: 'x' },
    { kind: 'b', v: 1 },
  ],
  lists: [
    'string[] | number[] | Float64Array | ArrayBuffer | Buffer',
    [],
    ['a'],
    [1],
    Float64Array.of(1),
    new ArrayBuffer(2),
    Buffer.of(1),
  ],
  nullOrMissing: ['{ run: null; a: 1 } | { b: string }', { run: null, a: 1 }, { b: 'b' }],
  anything: ['unknown', null, 1, 'a', [{ a: [null] }]],
  bag: ['Record<string, unknown>', {}, { a: { b: 1 }, c: null }],
  prismaJson: [
    '{ value: JsonValue; input?: InputJsonValue; list: JsonArray }',
    { value: null, list: [] },
    { value: { a: [1] }, input: [null], list: [{}] },
  ],
  typedArrays: [
    '[Int8Array, Uint8ClampedArray, Int16Array, Uint16Array, Int32Array, Uint32Array, Float32Array, BigInt64Array, BigUint64Array]',
    [
      ...[Int8Array, Uint8ClampedArray, Int16Array, Uint16Array, Int32Array, Uint32Array, Float32Array].map(
        (Class) => Class.of(1, 2),
      ),
      ...[BigInt64Array, BigUint64Array].map((Class) => Class.of(1n)),
    ],
  ],
  arrayBuffer: ['ArrayBuffer', Uint8Array.of(1, 2).buffer],
  frozen: [
    '[Readonly<Date>, Frozen<{ at: Date }>, Readonly<Map<string, number>>, Readonly<Uint8Array>]',
    [new Date(1), { at: new Date(2) }, new Map([['a', 1]]), Uint8Array.of(1)],
  ],
  nonEmpty: ['[User, ...User[]]', [{ id: 1, name: 'a' }]],
  empty: ['Record<string, never>', {}],
  clashes: [
    '[Type, Service, UserType, t, Stream, Größe, other.User]',
    [{ a: 1 }, { b: 1 }, { c: 1 }, { d: 1 }, { e: 1 }, { ü: 1 }, { f: 1 }],
  ],
};

export const FILES = {
  'tsconfig.json': JSON.stringify({
    compilerOptions: {
      ...{ target: 'es2022', module: 'nodenext', lib: ['es2023', 'esnext.disposable'], types: ['node'] },
      ...{ strict: true, noUnusedLocals: true, noUnusedParameters: true, exactOptionalPropertyTypes: true },
      ...{ verbatimModuleSyntax: true, declaration: true, noImplicitOverride: true, noImplicitReturns: true },
      ...{ noUncheckedIndexedAccess: true, skipLibCheck: true, noEmit: true },
    },
  }),

  'src/other.ts': 'export interface User { f: number }',

  'src/model.ts': `
/** Somebody with an account. */
export interface User {
  /** Never reused. */
  id: number;
  name: string;
  email?: string;
}
export interface Admin extends User { level: number }
export interface Tree { label: string; children: Tree[] }
export interface Page<T> { items: T[]; next: Page<T> | null }
export enum Color { Red = 'red', Green = 'green' }
export enum Level { Low = -1, 'very high' = 5 }
export enum Computed { One = 1, Three = 'abc'.length }
export type Shape =
  | { filled: boolean; kind: 'circle'; radius: number }
  | { filled: boolean; kind: 'square'; side: number };
export type Outcome<T> = { ok: true; value: T; reason?: never } | { ok: false; reason: string };
export type Json = string | number | boolean | null | Json[] | { [key: string]: Json };
export class NewUser { name!: string; tags: string[] = [] }
export class NewAdmin extends NewUser { level = 0 }
export enum Access { None = 0, Read = 1 << 0, Write = 1 << 1, Run = 1 << 2 }
declare const brand: unique symbol;
export type UserId = string & { readonly __brand: 'UserId' };
export type OrderId = string & { [brand]: 'OrderId' };
export type Cents = import('shardrpc').i32 & { unit: 'cents' };
export type Checked = { a: number } & { [brand]: 'Checked' };
export type JsonValue = string | number | boolean | JsonObject | JsonArray | null;
export type JsonObject = { [Key in string]?: JsonValue };
export interface JsonArray extends Array<JsonValue> {}
export type InputJsonValue = string | number | boolean | InputJsonObject | InputJsonArray | { toJSON(): unknown };
export type InputJsonObject = { readonly [Key in string]?: InputJsonValue | null };
export interface InputJsonArray extends ReadonlyArray<InputJsonValue | null> {}
export type Frozen<T> = T extends (...args: never[]) => unknown ? T : { readonly [K in keyof T]: Frozen<T[K]> };
export type Nest = Nest[];
export type Chain = [number, Chain | null];
export interface Awkward {
  ${AWKWARD.map((key) => `${JSON.stringify(key)}: string;`).join(' ')}
  10: number; 2: number; class: number; new: number;
}
export interface Type { a: number }
export interface Service { b: number }
export interface UserType { c: number }
export interface t { d: number }
export interface Stream { e: number }
export interface Größe { ü: number }
`,

  'src/echo.ts': `
import type { f32, f64, i8, i16, i32, i64, u8, u16, u32, u64 } from 'shardrpc';
import type { Admin, Awkward, Chain, Color, Computed, Größe, Json, Level, Nest, Outcome, Page, Service, Shape,
  Stream, t, Tree, Type, User, UserType } from './model.js';
import type { Access, Cents, Checked, Frozen, InputJsonValue, JsonArray, JsonValue, NewAdmin, OrderId, UserId }
  from './model.js';
import type * as other from './other.js';
${Object.entries(ECHOES)
  .map(
    ([name, [type]]) =>
      `/** @rpc demo.Echo */\nexport function ${name}(value: ${type}): ${type} { return value; }`,
  )
  .join('\n')}
`,

  'src/calls.ts': `
import type { CallContext, i32 } from 'shardrpc';
import type { Account } from './bank.js';

/**
 * Greets with \`\${name}\`, "quotes", a \\\\ and *\\/ in it.
 * @rpc demo.Calls
 * @param name Who is greeted.
 * @readonly
 */
export function greet(name: string, greeting = 'hello', mark?: string) {
  return greeting + ' ' + name + (mark ?? '');
}
/**
 * @rpc demo.Calls
 * @shardBy order.customer
 * @idempotent
 * @param context Not for clients.
 */
export async function whereIs(order: { customer: string }, context: CallContext): Promise<[string, number]> {
  return [order.customer + context.metadata.note, context.shard!];
}
/** @rpc demo.Calls @proc 0x7001 */
export const increment = (n: i32): i32 => n + 1;
/** @rpc demo.Calls */
export async function* count(to: number) { for (let n = 1; n <= to; n++) yield n; }
/** @rpc demo.Calls */
export async function sum({ numbers }: { numbers: AsyncIterable<number> }) {
  let total = 0;
  for await (const n of numbers) total += n;
  return total;
}
/** @rpc demo.Calls */
export async function apply(to: number, change: (n: number) => number | Promise<number>, done?: () => void) {
  done?.();
  return await change(to);
}
export interface Job { steps: ((input: string) => Promise<string>)[]; next?: Job; log: string | (() => void) }
/** @rpc demo.Calls */
export async function run(job: Job): Promise<string> { return job.steps[0]!('in'); }
/** @rpc demo.Calls */
export async function balanceOf(account: Account) { return account.deposit(0); }
/** @rpc demo.Calls */
function remove(): void {}
export { remove as delete };
/** @rpc demo.Calls */
export default function método(método: string) { return método; }
export function unmarked() {}

const logged = <A extends unknown[], R>(inner: (...args: A) => R) => (...args: A): R => inner(...args);
/** @rpc demo.Calls @shardBy word */
export const wrapped = logged((word: string, times: number = 2, context?: CallContext) => word.repeat(times) + typeof context);
/** @rpc demo.Calls */
export function parse(text: string) { return text === '' ? { error: 'empty' } : { length: text.length }; }
/** @rpc demo.Calls */
export function notJson(): unknown { return { list: [1, new Date()] }; }
/** @idempotent */
function half(n: number) { return n / 2; }
/** @rpc demo.Calls */
export const maths = {
  factor: 3,
  half,
  /** @readonly */
  scale(n: number) { return n * this.factor; },
  /** @rpcIgnore */
  hidden: (anything: any) => anything,
};

/** @rpc demo.Echo */
export function fromAnotherFile() { return true; }
/** @rpc demo.Data */
export interface OnlyData { a: number }
`,

  'src/bank.ts': `
/** @rpc demo.Bank */
export class BankError extends Error { code = 7; #pin = 1; hasPin() { return this.#pin > 0; } }
/** Not enough money. @rpc demo.Bank */
export class Overdrawn extends BankError {
  constructor(readonly missing: number, readonly limits: { daily: number }) { super('overdrawn'); }
}
class Frozen extends BankError {}
/** @rpc demo.Bank */
export class BadAmount extends RangeError {}

/** @rpc demo.Bank */
export interface Listener { changed(balance: number): Promise<void> }

class Base { inherited() { return 'inherited'; } protected guarded() {} }

/** @rpc demo.Bank */
export class Account extends Base {
  #balance = 0;
  private listener?: Listener;
  constructor(readonly owner: string) { super(); }
  async deposit(amount: number) {
    if (amount < 0) throw new BadAmount('negative');
    this.#add(amount);
    await this.listener?.changed(this.#balance);
    return this.#balance;
  }
  watch(listener: Listener) { this.listener = listener; this.secret(); this.arrow(); }
  self(): this { return this; }
  get size() { return () => 1; }
  static create() {}
  /** @rpcIgnore */
  ignored(anything: unknown) { return anything; }
  private secret() {}
  private arrow = () => {};
  #add(amount: number) { this.#balance += amount; }
}

/** @rpc demo.Bank */
export class Bank {
  /** @shardBy owner */
  open(owner: string) { return new Account(owner); }
  fail = (how: 'overdrawn' | 'frozen'): never => {
    throw how === 'frozen' ? new Frozen('frozen') : new Overdrawn(5, { daily: 1 });
  };
  protected audit() {}
}
`,

  'use.ts': `
import type { Client } from 'shardrpc';
import { getBank, Overdrawn } from './gen/demo.Bank/client.js';
import { getCalls } from './gen/demo.Calls/client.js';
import { Access, type Cents, Color, getEcho, type ShapeCircle, type UserId, type UserPick } from './gen/demo.Echo/client.js';
import type { JsonValue as OwnJson, UserId as OwnId } from './src/model.js';

export async function use(client: Client, error: unknown): Promise<unknown[]> {
  const [echo, calls] = [getEcho(client), getCalls(client)];
  const circle: ShapeCircle = { kind: 'circle', filled: true, radius: 1 };
  const picked: UserPick = await echo.pick({ id: 1 });
  const account = await getBank(client).open('a');
  await account.watch({ changed: (balance) => balance.toFixed() });
  for await (const n of calls.count(2)) await calls.apply(n, (m) => m + 1);
  // @ts-expect-error
  await calls.greet(1);
  // @ts-expect-error
  await account.secret();
  await echo.stringEnum(Color.Red);
  await echo.flags(Access.Read | Access.Write);
  const [own, , cents] = await echo.ids(['a' as OwnId, 'b' as UserId, 1 as Cents]);
  // @ts-expect-error
  await echo.ids(['a', own, cents]);
  // @ts-expect-error
  await echo.nonEmpty([]);
  const answer = await echo.dataOrError({ data: null, error: 'no' });
  if (answer.error === null) await calls.greet(answer.data.name);
  const json: OwnJson = (await echo.prismaJson({ value: null as OwnJson, list: [] })).value;
  await echo.anything(json);
  return [picked, echo.shapes([circle]), calls.balanceOf(account), error instanceof Overdrawn && error.missing];
}
`,
};
