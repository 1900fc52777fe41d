import '../support/typescript.js';
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { after, before, describe, it } from 'node:test';
import { pathToFileURL } from 'node:url';
import { newProject, Project } from './projects.js';
import { describeReleases, TODAY } from './releases.js';

const TSX = { flags: ['--import', 'tsx'] };
const NAMES = ['Echo', 'Calls', 'Bank'];
const PACKAGE = ['./gen/package/index.js'];
const CLIENTS = NAMES.map((name) => `./gen/demo.${name}/client.ts`);

/** Runs `use` with a generated client in one project, connected to a generated server in another. */
async function withClient(clientProject, modules, serverProject, names, use) {
  const server = await serverProject.startRemote('generated-server.js', { folder: './gen', names }, TSX);
  const client = await clientProject.startRemote(
    'generated-client.js',
    { address: server.address, modules },
    TSX,
  );
  await use(client);
  await client.stop();
  await server.stop();
}

function generate(project, ...flags) {
  return project.start(project.command('gen', 'src', '--out', 'gen', ...flags));
}

async function assertGenerates(project, ...flags) {
  const program = generate(project, ...flags);
  assert.equal(await program.exit, 0, program.output);
  // A warning may offer --accept-breaking where nothing breaks.
  assert.doesNotMatch(program.output, /\bbreaks?\b/i);
}

function copyFolders(from, to, ...folders) {
  for (const folder of folders) to.copy(from.path(folder), folder);
}

/** The source is the project that the release tested its own generator with, which has every type. */
function describeEveryType(release) {
  /** With the release's output and the release; with that output and today's package; and generated again today. */
  let released, upgraded, regenerated;
  let echoes;

  before(async () => {
    const { ECHOES, FILES } = await import(
      pathToFileURL(join(release.folder, 'test/codegen/types-fixture.ts')).href
    );
    echoes = ECHOES;
    [released, upgraded, regenerated] = [release, TODAY, TODAY].map(
      (version) => new Project(version, release),
    );
    for (const project of [released, upgraded, regenerated])
      for (const [path, text] of Object.entries(FILES)) project.write(path, text);
    await assertGenerates(released, '--package', '@acme/client');
    for (const project of [upgraded, regenerated]) copyFolders(released, project, 'gen');
    await assertGenerates(regenerated, '--package', '@acme/client');
  });
  after(() => Promise.all([released, upgraded, regenerated].map((project) => project?.remove())));

  const assertTalks = (clientProject, modules, serverProject) =>
    withClient(clientProject, modules, serverProject, NAMES, async (client) => {
      for (const [method, [, ...values]] of Object.entries(echoes))
        for (const value of values)
          assert.deepEqual(await client.request('call', 'Echo', method, value), value);
      await client.request('checkObjects');
    });

  it("type-checks unchanged with today's package", () => upgraded.assertTypeChecks());
  it("runs unchanged on today's server, for a released client", () =>
    assertTalks(released, CLIENTS, upgraded));
  it("runs unchanged on today's client, with a released server", () =>
    assertTalks(upgraded, CLIENTS, released));

  it("has lock files that today's generator leaves as they are", () => {
    for (const path of NAMES.map((name) => `gen/demo.${name}/wire.lock.json`))
      assert.equal(regenerated.read(path), released.read(path));
  });

  it('can be generated again under the code that uses it', () => regenerated.assertTypeChecks());
  it('has a client package that calls a server generated today', () =>
    assertTalks(upgraded, PACKAGE, regenerated));
  it('has a server that answers a client generated today', () => assertTalks(regenerated, PACKAGE, released));
}

const orders = (fields) => `
export interface Order { ${fields} }
/** @rpc demo.Orders */
export function describe(order: Order): string {
  return Object.entries(order).sort().join(' ');
}`;

function describeLockFile(release) {
  it('keeps positions that only the lock knows, and still tells a breaking change', async (test) => {
    const [released, upgraded] = [release, TODAY].map((version) => newProject(test, version, release));
    released.write(
      'src/orders.ts',
      orders("id: number; note?: string; size: 'small' | 'large'; price: number"),
    );
    await assertGenerates(released);
    // The note's position is retired, and the others no longer follow the source.
    const fields = "price: number; size: 'large' | 'small'; id: number";
    released.write('src/orders.ts', orders(fields));
    await assertGenerates(released);

    copyFolders(released, upgraded, 'gen');
    upgraded.write('src/orders.ts', orders(`rush?: boolean; ${fields}`));
    await assertGenerates(upgraded);
    await withClient(released, ['./gen/demo.Orders/client.ts'], upgraded, ['Orders'], async (client) => {
      const seen = await client.request('call', 'Orders', 'describe', { id: 1, size: 'small', price: 2 });
      assert.equal(seen, 'id,1 price,2 size,small');
    });

    copyFolders(released, upgraded, 'gen');
    upgraded.write('src/orders.ts', orders(`${fields}; note?: number`));
    const check = generate(upgraded, '--check');
    assert.equal(await check.exit, 1);
    assert.match(check.output, /break[^]*note|note[^]*break/i);
  });
}

const MISREAD = `
type Computed<T> = T extends { shape: infer Shape } ? Shape : never;
declare const schema: { shape: { id: UserId; home: { city: string } } };
export type User = Computed<typeof schema>;
export type UserId = string & { readonly __brand: 'UserId' };
export type Json = string | number | boolean | null | Json[] | { [key: string]: Json };
export enum Access { Read = 1 << 0, Write = 1 << 1, Run = 1 << 2 }
/** @rpc demo.Api */
export class Api {
  save(u: User, access: Access, extra: Json) { return [u.id, access, JSON.stringify(extra)].join(); }
  dropSlot({ slot }: { slot: number }): void { void slot; }
  onModuleInit(): void {}
}`;

const USE_OF_MISREAD = `
import type { Client } from 'shardrpc';
import { Access, type ApiSaveU, type ApiSaveUHome, ApiSaveUType, getApi } from './gen/demo.Api/client.js';
const home: ApiSaveUHome = { city: 'Oslo' };
const user: ApiSaveU = { id: 'plain', home };
export const use = (client: Client) => [getApi(client).save(user, Access.Read, null), getApi(client).onModuleInit(), ApiSaveUType];`;

function describeMisreadSource(release) {
  it('keeps its wire, its parameter types and its names until a break is accepted', async (test) => {
    const [released, upgraded] = [release, TODAY].map((version) => newProject(test, version, release));
    const { FILES } = await import(pathToFileURL(join(release.folder, 'test/codegen/types-fixture.ts')).href);
    const files = {
      'tsconfig.json': FILES['tsconfig.json'],
      'src/api.ts': MISREAD,
      'use.ts': USE_OF_MISREAD,
    };
    for (const project of [released, upgraded])
      for (const [path, text] of Object.entries(files)) project.write(path, text);
    await assertGenerates(released);
    copyFolders(released, upgraded, 'gen');
    const LOCK = 'gen/demo.Api/wire.lock.json';

    const kept = generate(upgraded);
    assert.equal(await kept.exit, 0, kept.output);
    for (const warning of [
      /dropSlot is a hook/,
      /onModuleInit is a hook/,
      /Access looks like bit flags/,
      /u\.id is branded/,
    ])
      assert.match(kept.output, warning);
    assert.equal(upgraded.read(LOCK), released.read(LOCK));
    await upgraded.assertTypeChecks();
    await withClient(released, ['./gen/demo.Api/client.ts'], upgraded, ['Api'], async (client) => {
      const user = { id: 'a', home: { city: 'b' } };
      assert.equal(await client.request('call', 'Api', 'save', user, 2, { n: [1] }), 'a,2,{"n":[1]}');
    });

    assert.equal(await generate(upgraded, '--accept-breaking').exit, 0);
    const check = generate(upgraded, '--check');
    assert.equal(await check.exit, 0, check.output);
    assert.doesNotMatch(check.output, /warning/);
    const contract = upgraded.read('gen/demo.Api/contract.ts');
    assert.doesNotMatch(contract, /dropSlot|onModuleInit/);
    for (const line of [
      /id: UserId;/,
      /type Access = number;/,
      /t\.json/,
      /type ApiSaveU = User;/,
      /type ApiSaveUHome = UserHome;/,
    ])
      assert.match(contract, line);
  });
}

await describeReleases('generated code', (release) => {
  describe('for every type', () => describeEveryType(release));
  describe('for a source that was misread', () => describeMisreadSource(release));
  describe('with a lock file that has a history', () => describeLockFile(release));
});
