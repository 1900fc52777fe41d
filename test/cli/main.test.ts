import assert from 'node:assert/strict';
import { cpSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { it } from 'node:test';
import { VERSION } from '../../lib/contract/version.js';
import { ROOT } from '../support/programs.js';
import { cli, printed, project } from './support.js';

const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));

it('has the version of package.json', async (test) => {
  assert.equal(VERSION, manifest.version);
  assert.deepEqual(await cli(test, ['--version']), printed(manifest.version));
});

it('has help for each command', async (test) => {
  for (const name of ['gen', 'serve', 'list', 'call', 'state']) {
    const { code, stdout } = await cli(test, [name, '--help']);
    assert.equal(code, 0);
    assert(stdout.startsWith(`Usage: shardrpc ${name} `));
  }
});

it('exits with 2 if the command line is wrong', async (test) => {
  const cwd = project(test, {});
  const lines = [
    'nope',
    'list',
    'list a:b:c',
    'list unix:x --timeout -5',
    'call unix:x m',
    'serve x --shards 0',
  ];
  for (const { code, stderr } of await Promise.all(lines.map((line) => cli(test, line.split(' '), { cwd }))))
    assert.equal(code, 2, stderr);
});

it('gives the install command for a missing ts-morph or tsx', async (test) => {
  const root = project(test, {});
  cpSync(join(ROOT, 'dist'), join(root, 'dist'), { recursive: true });
  for (const name of Object.keys(manifest.dependencies))
    symlinkSync(join(ROOT, 'node_modules', name), join(root, 'node_modules', name), 'junction');
  const example = join(ROOT, 'examples/no-idl');
  for (const [args, advice] of [
    [['gen', join(example, 'text.ts'), '--out', 'rpc'], /npm install ts-morph\n$/],
    [['serve', join(example, 'generated'), '--listen', '0'], /npm install tsx\n$/],
  ]) {
    const { code, stderr } = await cli(test, args, { root, cwd: root });
    assert.match(stderr, advice);
    assert.equal(code, 1);
  }
});
