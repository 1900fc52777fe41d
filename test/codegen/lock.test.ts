import assert from 'node:assert/strict';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { test } from 'node:test';
import { gen as genCommand } from '../../lib/cli/gen.js';
import { readLocks } from '../../lib/codegen/output.js';
import { serve } from '../support/harness.js';
import { marked, newProject } from './lock-support.js';

// Written by the first release. Never generate these again: users have such files.
const fixture = (name) => readFileSync(new URL(`./lock-v1.${name}.txt`, import.meta.url), 'utf8');

const REARRANGED = `
export enum Level { High = 1, Low = 0, Below = -1 }
export interface Person {
  email?: string;
  friends: Person[];
  pet: { name: string; kind: 'dog' } | { kind: 'ant' } | { lives: number; kind: 'cat' };
  level: Level;
  role: 'owner' | 'admin' | 'guest';
  age: number;
  id: string;
}
/**
 * @rpc demo.Users
 * @idempotent
 */
export function echo(person: Person): Person { return person; }`;

test('a version 1 client and a rearranged server understand each other, and the reverse', async (context) => {
  const project = newProject(context);
  project.write('old.ts', fixture('contract'));
  project.write('out/demo.Users/wire.lock.json', fixture('lock'));
  assert.deepEqual(readLocks(project.path('out')).get('demo.Users').mounts, [
    { contract: 'Users', module: 'server' },
  ]);
  assert.deepEqual(project.generate(fixture('source')).breaks, []);
  assert.deepEqual(project.generate(REARRANGED).breaks, []);
  assert.match(project.read('out/demo.Users/contract.ts'), /nick: t\.retired/);
  assert.equal(project.plan().changes.size, 0);

  const older = await project.load('old.ts');
  const newer = await project.load('out/demo.Users/contract.ts');
  const friend = { id: 'b', age: 2, role: 'guest', level: 0, pet: { kind: 'cat', lives: 9 }, friends: [] };
  const user = {
    id: 'a',
    age: 1,
    role: 'owner',
    level: 1,
    pet: { kind: 'dog', name: 'Rex' },
    friends: [friend],
  };
  for (const [server, caller] of [
    [newer, older],
    [older, newer],
  ]) {
    let received;
    const { client } = await serve(context, server.Users, { echo: (value) => (received = value) });
    assert.deepEqual(await client.get(caller.Users).echo({ ...user, nick: 'n', email: 'e' }), user);
    assert.deepEqual(received, user);
  }
});

test('each kind of break is named, also after generating, until it is accepted', (context) => {
  const cases = [
    ['added(a: string): void', 'added(a: string, b: string): void', /argument b, which is not optional/],
    [
      'field(a: { x: string; y: string }): void',
      'field(a: { x: string }): void',
      /a no longer has the field .y./,
    ],
    ['gone(): void', undefined, /it is gone/],
    [
      'grown(a: { x: string }): void',
      'grown(a: { y: string; x: string }): void',
      /a\.y, which is not optional/,
    ],
    ['numbered(a: E): void', 'numbered(a: E): void', /A of argument a is 1 now and 0 in deployed clients/],
    ['result(): string', 'result(): number', /the result is f64 now and .string. in deployed clients/],
    ['swapped(a: string, b: string): void', 'swapped(b: string, a: string): void', /another position/],
    ["value(a: 'x' | 'y' | 'z'): void", "value(a: 'x' | 'y'): void", /no longer has the value "z"/],
    ['variant(a: Date | number | string): void', 'variant(a: Date | number): void', /the variant .string./],
  ];
  const tagged = (name, tag) => marked(`g\n * ${tag}\n`, `${name}(a: string): void`);
  const source = (side) => marked('g', ...cases.flatMap((each) => each[side] ?? []));
  const project = newProject(context);
  project.generate(
    `enum E { A, B }\n${source(0)}${marked('h', 'f(): void')}` +
      tagged('withKey', '') +
      tagged('withProc', '@proc 23') +
      tagged('withRetry', '@idempotent'),
  );
  const changed =
    `enum E { B, A }\n${source(1)}` +
    tagged('withKey', '@shardBy a') +
    tagged('withProc', '@proc 24') +
    tagged('withRetry', '');
  const expected = [
    ...cases.map((each) => each[2]),
    /sharded by/,
    /proc was 23/,
    /no longer idempotent/,
    /^h: the group is gone/,
  ];
  const { breaks } = project.generate(changed);
  assert.equal(breaks.length, expected.length, breaks.join('\n'));
  expected.forEach((pattern, at) => assert.match(breaks[at], pattern));
  assert.deepEqual(project.plan().breaks, breaks);
  assert.deepEqual(project.generate(changed, { acceptBreaking: true }).breaks, breaks);
  const after = project.plan();
  assert.deepEqual([after.breaks, after.changes.size, readdirSync(project.path('out'))], [[], 0, ['g']]);
});

test('a position that was given up comes back only with the type that it had', (context) => {
  const project = newProject(context);
  const source = (type) =>
    marked(
      'g',
      `argument(a: string, b?: ${type}): void`,
      `field(a: { x?: ${type}; y: string }): void`,
      `item(a: [string, ${type}?]): void`,
    );
  project.generate(source('{ p: string; q: string }'));
  const without = marked(
    'g',
    'argument(a: string): void',
    'field(a: { y: string }): void',
    'item(a: [string]): void',
  );
  assert.deepEqual(project.generate(without).breaks, []);
  assert.equal(project.generate(source('number')).breaks.length, 3);
  assert.deepEqual(project.generate(source('{ q: string; p: string }')).breaks, []);
  assert.doesNotMatch(project.read('out/g/wire.lock.json'), /earlier/);
});

test('two interfaces can become one, if the fields of one begin those of the other', (context) => {
  const project = newProject(context);
  project.generate(
    marked('g', 'a(v: { id: string }): void', 'b(v: { id: string; y?: Date; x?: Date }): void'),
  );
  const merged = `interface V { x?: Date; y?: Date; id: string }\n${marked('g', 'a(v: V): void', 'b(v: V): void')}`;
  assert.deepEqual(project.generate(merged).breaks, []);
});

test('--check writes nothing, and says whether output is stale or clients would break', async (context) => {
  const project = newProject(context);
  let stderr;
  context.mock.method(console, 'log', () => {});
  context.mock.method(console, 'error', (line) => (stderr += `${line}\n`));
  // In this process, where the compiler is loaded already.
  const gen = async (...flags) => {
    stderr = '';
    return [await genCommand.run([project.path('src'), '-o', project.path('out'), ...flags]), stderr];
  };
  project.generate(marked('g', 'f(a: string): void'));
  project.write('src/api.ts', marked('g', 'f(a: string, b?: string): void'));
  const [code, stale] = await gen('--check');
  assert.equal(code, 1);
  assert.match(stale, /contract\.ts is stale/);
  assert.doesNotMatch(stale, /break/);
  assert.notEqual(project.plan().changes.size, 0);

  project.generate(marked('g', 'f(a: number): void'));
  const [second, broken] = await gen('--check');
  assert.equal(second, 1);
  assert.match(broken, /error: this change would break deployed clients: g\.f: argument a is f64 now/);
  assert.doesNotMatch(broken, /stale/);

  assert.equal((await gen('--accept-breaking'))[0], 0);
  for (const name of readdirSync(project.path('out/g')))
    project.write(`out/g/${name}`, `\uFEFF${project.read(`out/g/${name}`).replaceAll('\n', '\r\n')}`);
  assert.deepEqual(await gen('--check'), [0, '']);
});

test('a variant that goes by its shape keeps its place when others come, and when its fields change', (context) => {
  const project = newProject(context);
  const source = (union) => marked('g', `f(x: ${union}): void`);
  const variants = () => readLocks(project.path('out')).get('g').methods['g.f'].signature.types[0].names;
  project.generate(source("{ kind: 'a'; v: 1 } | { kind: 'b'; v: 1; n: number }"));
  const tagged = "{ kind: 'a'; v: 2 } | { kind: 'b'; v: 1; n: number; more?: string } | { kind: 'a'; v: 1 }";
  assert.deepEqual(project.generate(source(tagged)).breaks, []);
  assert.deepEqual(variants(), ['a', 'b', 'a_2']);
  assert.deepEqual(project.generate(source(`{ id: string } | ${tagged}`)).breaks, []);
  assert.deepEqual(variants(), ['a', 'b', 'a_2', 'id']);
  assert.equal(project.plan().changes.size, 0);
  assert.match(project.generate(source(tagged)).breaks[0], /no longer has the variant "id"/);
});

test('an enum stays flags or closed as members are added, and a flag that changes its value is a break', (context) => {
  const project = newProject(context);
  const source = (flags, closed) =>
    `enum Bit { ${flags} } enum Size { ${closed} }\n${marked('g', 'f(a: Bit, b: Size): void')}`;
  project.generate(source('A = 1, B = 2, C = 4', 'S = 1, M = 2'));
  const grown = project.generate(source('A = 1, B = 2, C = 4, Other = 11', 'S = 1, M = 2, L = 4'));
  assert.deepEqual(grown.breaks, []);
  assert.match(grown.warnings[0].message, /Size looks like bit flags/);
  const { breaks } = project.generate(source('A = 2, B = 1, C = 4, Other = 11', 'S = 1, M = 2, L = 4'));
  assert.deepEqual(breaks, ['g.f: Bit.A of argument a is 2 now and 1 in deployed clients']);
});

test('an enum that the code uses as bits is flags, unless the lock has it as closed', (context) => {
  const project = newProject(context);
  const source = `enum Mode { Read = 1, Write = 2 }\n${marked('g', 'f(mode: Mode): void')}`;
  const masked = `${source}export const canRead = (mode: Mode) => mode & Mode.Read;`;
  const wire = () => readLocks(project.path('out')).get('g').methods['g.f'].signature;
  project.generate(source);
  const closed = wire();
  assert.deepEqual(closed.types[0].values, [1, 2]);
  assert.match(project.generate(masked).warnings[0].message, /Mode looks like bit flags/);
  assert.deepEqual(wire(), closed);
  assert.deepEqual(project.generate(masked, { acceptBreaking: true }).warnings, []);
  assert.match(JSON.stringify(wire()), /"i32"/);
});

test('a method that becomes internal is a break', (context) => {
  const project = newProject(context);
  project.generate(marked('g', 'f(): void'));
  assert.deepEqual(project.generate(marked('g @rpcInternal', 'f(): void')).breaks, [
    'g.f: it is internal now',
  ]);
});

test('stored types keep their positions, and a change that a store could not follow is reported', (context) => {
  const project = newProject(context);
  const source = (fields) => `
    import type { StateContext, Table } from 'shardrpc/state';
    interface State { ${fields} }
    /** @rpcState */
    export const initial = () => ({}) as State;
    ${marked('g @shardBy id', 'f(id: string, context: StateContext<State, { log: Table<State> }>): void')}`;
  project.generate(source('a: string; b: number'));
  const { storeBreaks } = project.generate(source('c?: string; b: number; a: string'));
  const { stored } = readLocks(project.path('out')).get('g');
  assert.deepEqual([storeBreaks, stored['g state'].signature.types[0].names], [[], ['a', 'b', 'c']]);
  assert.deepEqual(project.generate(source('a: string; b: string')).storeBreaks, [
    'g state: the value.b is string now and "f64" in stores',
    'g table log: the value.b is string now and "f64" in stores',
  ]);
});

test('a stored type may change with a higher version and a migration, whose result is checked', (context) => {
  const project = newProject(context);
  const generate = (field, settings) => {
    const { storeBreaks, warnings } = project.generate(`
      import type { StateContext, Table } from 'shardrpc/state';
      interface State { ${field}: string }
      const version = 3;
      const fits = () => ({ ${field}: '' });
      const misspelt = () => ({ other: '' });
      /** @rpcState */
      export const stored = { initial: fits, ${settings} };
      ${marked('g @shardBy id', 'f(id: string, context: StateContext<State, { log: Table<State> }>): void')}`);
    return [...storeBreaks.map((reason) => reason.split(':')[0]), ...warnings.map(({ message }) => message)];
  };
  const both = 'migrate: { state: fits, tables: { log: fits } }';
  assert.deepEqual(generate('a', ''), []);
  assert.deepEqual(generate('b', both), ['g state', 'g table log']);
  assert.deepEqual(generate('b', 'version: 2'), ['g state', 'g table log']);
  assert.deepEqual(generate('b', 'version: 2, migrate: { state: fits }'), ['g table log']);
  assert.deepEqual(generate('b', `version: 2, ${both}`), []);
  assert.deepEqual(generate('c', `version: 2, ${both}`), ['g state', 'g table log']);
  assert.deepEqual(generate('c', 'version, migrate: { state: fits, tables: () => ({}) }'), []);
  assert.deepEqual(generate('c', 'version, migrate: { state: misspelt, tables: { log: misspelt } }'), [
    'stored migrates the state to what may not fit its type',
    'stored migrates the table log to what may not fit its type',
  ]);
});

test('a damaged or newer lock is refused, and one in UTF-16 is read', (context) => {
  const project = newProject(context);
  const good = fixture('lock');
  const open = (text) => (project.write('out/g/wire.lock.json', text), readLocks(project.path('out')));
  assert.deepEqual(open(Buffer.from(`\uFEFF${good}`, 'utf16le')), open(good));
  for (const [text, message] of [
    ['', /wire\.lock\.json cannot be read.*\n.*Restore it/],
    [good.slice(0, 200), /cannot be read/],
    [Buffer.from(good.replace('nick', 'nické'), 'latin1'), /not valid UTF-8/],
    ['null', /it has no version/],
    [`<<<<<<< HEAD\n${good}`, /merge conflict/],
    ['{ "version": 2 }', /version 2, from a newer shardrpc/],
    ['{ "version": 1, "edition": 3 }', /edition 3, from a newer shardrpc/],
    [good.replace('"mounts": [', '"mounts": [null,'), /not a lock file/],
    [good.replace('"types":[', '"types":[null,'), /entry of demo\.Users\.echo is damaged/],
    [good.replace('"of":[', '"of":[99,'), /entry of demo\.Users\.echo is damaged/],
  ])
    assert.throws(() => open(text), { message });
});

test('a lock that is missing beside its contract is refused until that is accepted', (context) => {
  const project = newProject(context);
  const source = marked('g', 'f(): void');
  project.generate(source);
  rmSync(project.path('out/g/wire.lock.json'));
  assert.throws(() => project.plan(), /wire\.lock\.json is missing/);
  project.generate(source, { acceptBreaking: true });
  assert(existsSync(project.path('out/g/wire.lock.json')));
});

test("the user's files are neither overwritten nor removed", (context) => {
  const project = newProject(context);
  project.generate(`/** @rpc g */\nexport class Old { f(): void {} }\n${marked('h', 'f(): void')}`, {
    fbs: true,
  });
  const own = ['g/contract.old.ts', 'g/my.wire.lock.json', 'g/backup/wire.lock.json', 'h/client.ts.orig'];
  for (const name of own) project.write(`out/${name}`, project.read('out/g/contract.ts'));
  project.write('out/h/server.ts', '// mine');
  project.generate(marked('g', 'f(): void'), { acceptBreaking: true });
  for (const name of own) assert(existsSync(project.path(`out/${name}`)), name);
  assert.deepEqual(readdirSync(project.path('out/h')).sort(), ['client.ts.orig', 'server.ts']);
  assert(!existsSync(project.path('out/g/Old.server.ts')));

  project.write('out/g/client.ts', '// mine');
  assert.throws(() => project.plan(), /client\.ts was not generated/);
  rmSync(project.path('out/g/client.ts'));
  mkdirSync(project.path('out/g/client.ts'));
  assert.throws(() => project.plan(), /client\.ts is not a file/);
});
