import assert from 'node:assert/strict';
import { join } from 'node:path';
import { before, describe, test } from 'node:test';
import { planIn, project } from './sources-support.js';

const MARK = '/** @rpc demo.Api */';
const tagged = (tag, name) => `/** @rpc demo.Api ${tag} */ export function ${name}(key: string) {}`;

/** Each is a source, a part of its one warning, and a part of that one's suggestion. */
const WARNED = [
  [tagged('@sharedBy key', 'a'), '@sharedBy means nothing', 'Did you mean @shardBy?'],
  [tagged('@idempotant', 'b'), '@idempotant means nothing', '@idempotent?'],
  [tagged('@read-only', 'c'), '@read-only means nothing', '@readonly?'],
  [tagged('@shardKey key', 'd'), '@shardKey means nothing', '@shardBy?'],
  [
    tagged('@internal', 'e'),
    '@internal means nothing to the generator, so clients can call this',
    '@rpcInternal?',
  ],
  [`${MARK} export class F {\n/** @rpcIgnored */ f() {} }`, '@rpcIgnored means nothing', '@rpcIgnore?'],
  ['/** @rcp demo.Api */ export function g() {}', '@rcp means nothing', '@rpc?'],
  [
    '// @rpc demo.Api\nexport function h() {}',
    '@rpc has no effect outside a /** */ comment',
    'an exported declaration',
  ],
  [
    `/** @shardBy key */\n${MARK} export function i(key: string) {}`,
    '@shardBy has no effect here',
    'last /** */ comment',
  ],
  [`${MARK}\n// @readonly\nexport function j() {}`, '@readonly has no effect outside', 'last /** */ comment'],
  [
    '/** @rpc demo.Api @idempotent */ export class K { k() {} }',
    '@idempotent has no effect here',
    'public method',
  ],
  [
    `${MARK} export class L { @Get()\n/** @readonly */ l() {} }`,
    '@readonly has no effect here',
    'before any decorator',
  ],
  [
    `${MARK} export function m() {\n/** @readonly */ return 1; }`,
    '@readonly has no effect here',
    'a marked function',
  ],
  [
    `${MARK} export function n() {}\n/** @idempotent */ export function unmarked() {}`,
    '@idempotent has no effect here',
    'a marked function',
  ],
  [tagged('@rpcIgnore', 'o'), '@rpcIgnore has no effect here', 'member of a marked class'],
  [tagged('@shardBy key @shardBy other', 'p'), '@shardBy has no effect here', 'once'],
  [`${MARK} export class NewUser { name!: string }`, 'none of its fields cross the wire', 'Remove its @rpc'],
  [
    `${MARK} export class Q { constructor(_db: string) {} q() {} }`,
    'Q gets no server module, because its constructor takes',
    '@rpcFactory',
  ],
  [`${MARK} class R { r() {} }`, 'R gets no server module, because it is not exported', 'server.bind'],
  [
    `${MARK} export const s = { s() {}, inner: { t() {} } };`,
    'The functions in s.inner are not exposed',
    'mark it',
  ],
  [
    `${MARK} export function u(user: User) {}`,
    'user comes from the schema UserSchema, whose rules are not checked',
    'Add @rpcSchema',
  ],
  [
    `${MARK} export function v(page: { users: User[] }) {}`,
    'page comes from the schema UserSchema',
    '@rpcSchema page SCHEMA',
  ],
  [
    `class W { size?: number = 10 }\n${MARK} export function w(x: W) {}`,
    'size does not get its default',
    'in the handler',
  ],
  [
    `class X { @IsEmail() to!: string }\n${MARK} export function x(x: X[]) {}`,
    'rules of its decorators are not checked',
    '@rpcSchema',
  ],
  ['/** @rpcState */ export const y = () => 0;', 'no stateful service takes it', 'StateContext'],
  [tagged('@rpcTimeout 5', 'z'), '@rpcTimeout means nothing', 'Its tags are @rpc, '],
  [`${MARK} export class A1 {\n/** @rpcPrivate */ f() {} }`, 'so clients can call this', '@rpcIgnore?'],
  [
    `${MARK} @UseGuards(Object) export class A2 { f() {} }`,
    'A2 has @UseGuards, which does not run',
    'interceptors',
  ],
  [
    `${MARK} export class A3 { @nest.UsePipes() f() {} }`,
    'A3.f() has @UsePipes, which does not run',
    'interceptors',
  ],
  [
    `class A4 { name!: string; @Hide() hash!: string }\n${MARK} export function a4(): A4[] { return []; }`,
    'is sent with its hash, in spite of @Exclude',
    "Omit<T, 'hash'>",
  ],
  [
    `@Hide() class A5 { @Expose() name!: string; pin!: string }\n${MARK} export const a5 = async () => new A5();`,
    'is sent with its pin',
    "Omit<T, 'pin'>",
  ],
  [
    `${MARK} export class A6 { @Inject('db') private db!: string; f() {} }`,
    'is made with new, so its db is not injected',
    '@rpcFactory',
  ],
  [
    `${MARK} export class A7 { onModuleInit() { this.f(); } f() {} }`,
    'is made with new, so its onModuleInit is not called',
    '@rpcFactory',
  ],
  [
    `interface A8 { id: string;\n/** @rpcIgnore */ hash: string }\n${MARK} export function a8(): A8 { throw 0; }`,
    'is data, which @rpcIgnore does not hide',
    "Omit<T, 'hash'>",
  ],
  [
    `class A9 extends createZodDto(UserSchema) {}\n${MARK} export function a9(dto: A9) {}`,
    'dto comes from the schema of A9, whose rules are not checked',
    'Add @rpcSchema',
  ],
  [
    `class Crud<T> { add(row: T) {} }\n${MARK} export class B1 extends Crud<User> {}`,
    'row comes from the schema UserSchema',
    '@rpcSchema row SCHEMA',
  ],
  [
    `const route = <T>(run: (x: T) => void) => (input: T) => run(input);\n${MARK} export const b2 = route((_: User) => {});`,
    'input comes from the schema UserSchema',
    '@rpcSchema input SCHEMA',
  ],
];

const QUIET = `
/** Mail ann@rpc.example or see \`@shardBy\`. @see other @deprecated @since 1 @prop x @rpc demo.Api @returns nothing */
export function documented() {
  // Prose may speak of @idempotent.
  return '/** @sharedBy */';
}
export interface Data {
  /** @readonly @internal */
  id: string;
}
/** @rpc demo.Api @rpcSchema false */
export function checksItself(user: User, data: Data) {}
/** @rpc demo.Api */
export function returnsOne(): User { throw new Error(); }
/** @rpc demo.Api */
export function dropSlot() {}
/** @rpc demo.Api */
export abstract class Abstract { abstract run(): void }
/** @rpc demo.Api */
export class Hooked {
  read() { return 1; }
  loadSlot(slot: { includes(key: string): boolean }) {}
  saveSlot() {}
  dropSlot() {}
  onModuleInit() {}
  onApplicationBootstrap() {}
  onModuleDestroy() {}
  beforeApplicationShutdown() {}
  onApplicationShutdown() {}
}
/** @rpc demo.Api */
export class Made {
  @Inject('db') private db!: string;
  onModuleInit() { this.db = ''; }
  /** @rpcIgnore */
  @UseGuards(Object) guarded() {}
  shown(): Omit<Secret, 'hash'> { return { name: '' }; }
}
class Secret { name!: string; @Hide() hash!: string }
/** @rpcFactory */
export const make = () => new Made();
/** @rpc demo.Api */
// @ts-ignore
export function unchecked() {}
class UserDto extends createZodDto(UserSchema) {}
/** @rpc demo.Api @rpcSchema */
export class Checked {
  byDto(dto: UserDto) {}
  /** @rpcSchema other UserSchema */
  byBothTags(user: User, other: { name: string }) {}
}`;

const PRELUDE = `import { IsEmail } from 'class-validator'; import { Exclude as Hide, Expose } from 'class-transformer';
import { Inject, UseGuards } from '@nestjs/common'; import * as nest from '@nestjs/common';
import { createZodDto } from 'nestjs-zod'; import { type User, UserSchema } from './user.js';
declare const Get: () => any;\n`;

describe('a source that generates, but not as it was meant to', () => {
  const folder = project({
    'tsconfig.json': JSON.stringify({
      compilerOptions: {
        strict: true,
        module: 'nodenext',
        lib: ['es2022'],
        types: [],
        experimentalDecorators: true,
      },
    }),
    'node_modules/class-validator/index.d.ts': 'export function IsEmail(): PropertyDecorator;',
    'node_modules/class-transformer/index.d.ts':
      'export function Exclude(): any; export function Expose(): any;',
    'node_modules/nestjs-zod/index.d.ts':
      'export function createZodDto<T>(schema: { parse(input: unknown): T }): { new (): T };',
    'src/user.ts': `import { z } from 'zod';
      export const UserSchema = z.object({ name: z.string().min(1) });
      export type User = z.infer<typeof UserSchema>;`,
    'src/quiet.ts': PRELUDE + QUIET,
    ...Object.fromEntries(WARNED.map(([source], at) => [`src/${at}.ts`, PRELUDE + source])),
  });
  let planned;
  before(() => (planned = planIn(folder)));
  const warningsOf = (name) => planned.warnings.filter(({ place }) => place.file.endsWith(`/src/${name}.ts`));
  const textOf = (name) => planned.changes.get(join(folder, 'gen/demo.Api', name));

  for (const [at, [source, message, suggestion]] of WARNED.entries()) {
    test(`gets a warning: ${source.replaceAll('\n', ' ')}`, () => {
      const warnings = warningsOf(at);
      assert.equal(warnings.length, 1, JSON.stringify(warnings));
      assert(warnings[0].message.includes(message), warnings[0].message);
      assert(warnings[0].suggestion.includes(suggestion), warnings[0].suggestion);
    });
  }

  test("prose, JSDoc's own tags and what is meant get none", () => assert.deepEqual(warningsOf('quiet'), []));

  test('a method with @internal is exposed, and a marked class with only data is a service', () => {
    assert.match(textOf('client.ts'), /\be\(key: string\)[^]*function getNewUser/);
  });

  test("a class's @rpcSchema checks a DTO by its schema, and what a method's own tag leaves", () => {
    assert.match(textOf('Checked.server.ts'), /byDto: \[UserSchema\]/);
    assert.match(textOf('Checked.server.ts'), /byBothTags: \[UserSchema, UserSchema\]/);
  });

  test("a cluster's and NestJS's hooks are no methods, and the handlers still have a cluster's", () => {
    assert.doesNotMatch(textOf('contract.ts'), /Slot|onModule|Application/);
    assert.match(textOf('server.ts'), /^ {2}dropSlot,$/m);
  });
});

test('a misspelt mark is named when nothing else is marked', () => {
  const folder = project({
    'tsconfig.json': '{ "compilerOptions": { "lib": ["es5"], "types": [] } }',
    'src/a.ts': '/** @rcp a */\nexport function f() {}',
  });
  assert.throws(
    () => planIn(folder),
    /Nothing in these files is marked[^]*a\.ts:1:5: warning: @rcp means nothing/,
  );
});
