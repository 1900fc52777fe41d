import assert from 'node:assert/strict';
import { cpSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { install, pinned, run, writeFiles } from '../package/support.js';
import { newServer, scratchFolder } from '../support/harness.js';
import { ROOT } from '../support/programs.js';
import { marked, newProject } from './lock-support.js';

const SOURCES = {
  'text.ts': `
export interface Item { text: string }
/** @rpc demo.Text */
export class Empty extends Error {}
/** @rpc demo.Text */
export function shout(item: Item): string {
  if (item.text === '') throw new Empty('nothing to shout');
  return item.text.toUpperCase();
}`,
  'sums.ts': `
export interface Item { values: number[] }
/** @rpc demo.Sums */
export function sum(item: Item): number { return item.values.reduce((a, b) => a + b, 0); }`,
};

const use = (address) => `
import { connect, Empty, getSums, getText, type Item as Numbers } from '@acme/client';
import type { Item } from '@acme/client/demo.Text';

const client = await connect('${address}');
const item: Item = { text: 'hi' };
const numbers: Numbers = { values: [1, 2] };
const loud: string = await getText(client).shout(item);
const refusal = await getText(client).shout({ text: '' }).catch((error) => error instanceof Empty);
console.log(loud, await getSums(client).sum(numbers), refusal);
// @ts-expect-error The types are not any.
void (() => getText(client).shout(numbers));
await client.close();`;

/** The package as it is already built. Without its scripts, packing does not build it again. */
function builtCopy(folder) {
  cpSync(join(ROOT, 'dist'), join(folder, 'dist'), { recursive: true });
  const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  writeFiles(folder, { 'package.json': JSON.stringify({ ...manifest, scripts: {} }) });
  return folder;
}

test('a package of two groups is packed, installed, type-checked and used on a live server', async (context) => {
  const folder = scratchFolder(context);
  const pack = async (path) => {
    const { stdout } = await run(folder, 'npm', 'pack', '--ignore-scripts', '--no-update-notifier', path);
    return join(folder, stdout.trim().split('\n').at(-1));
  };
  const shardrpc = await pack(builtCopy(join(folder, 'shardrpc')));
  const author = await install(join(folder, 'author'), shardrpc, pinned('ts-morph'));
  writeFiles(author, SOURCES);
  const cli = 'node_modules/shardrpc/dist/lib/cli/main.js';
  await run(
    author,
    process.execPath,
    cli,
    'gen',
    'text.ts',
    'sums.ts',
    '-o',
    'out',
    '--package',
    '@acme/client@1.2.0',
  );
  const tarball = await pack(join(author, 'out/package'));
  assert.match(tarball, /acme-client-1\.2\.0\.tgz$/);

  const server = newServer(context);
  for (const name of ['Text', 'Sums']) {
    const load = (module) => import(pathToFileURL(join(author, `out/demo.${name}/${module}.ts`)).href);
    server.bind((await load('contract'))[name], (await load('server')).default);
  }
  const { address } = await server.listen(0);

  const user = await install(join(folder, 'user'), shardrpc, tarball, pinned('@types/node'));
  writeFiles(user, { 'use.ts': use(address) });
  const tsc = join(ROOT, 'node_modules/typescript/bin/tsc');
  await run(user, process.execPath, tsc, '--strict', '--module', 'nodenext', '--types', 'node', 'use.ts');
  assert.equal((await run(user, process.execPath, 'use.js')).stdout, 'HI 3 true\n');
});

test('a package drops a group that is gone, and needs a valid name', (context) => {
  const project = newProject(context);
  const options = { packageName: 'client', acceptBreaking: true };
  project.generate(marked('a', 'f(): void') + marked('b', 'g(): void'), options);
  project.write('out/package/README.md', 'Mine');
  project.generate(marked('a', 'f(): void'), options);
  assert(!existsSync(project.path('out/package/b')));
  assert.equal(project.read('out/package/README.md'), 'Mine');
  assert.deepEqual(Object.keys(JSON.parse(project.read('out/package/package.json')).exports), ['.', './a']);
  assert.throws(() => project.plan({ packageName: 'My Client' }), /is not a package name/);
});
