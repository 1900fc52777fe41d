import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { it } from 'node:test';
import { promisify } from 'node:util';
import { build } from 'esbuild';
import { method, service, t } from '../../lib/index.js';
import { scratchFolder, serve } from '../support/harness.js';
import { ROOT } from '../support/programs.js';

/** Bundles the program into a folder of its own, and returns what runs it there on plain Node. */
async function bundle(test, options) {
  const outdir = scratchFolder(test);
  const entryPoints = ['server.ts', 'handlers.ts'].map((file) => join(import.meta.dirname, 'bundled', file));
  await build({ entryPoints, outdir, bundle: true, platform: 'node', format: 'esm', ...options });
  writeFileSync(join(outdir, 'package.json'), '{ "type": "module" }');
  if (options.external !== undefined) {
    mkdirSync(join(outdir, 'node_modules'));
    symlinkSync(ROOT, join(outdir, 'node_modules/shardrpc'), 'junction');
  }
  return async (place) => {
    const ran = await promisify(execFile)(process.execPath, ['server.js', place], {
      cwd: outdir,
      timeout: 120_000,
    });
    return ran.stdout.trim();
  };
}

it('runs a bundled server on shards, with shardrpc external and the handlers as an entry point', async (test) => {
  for (const more of [{}, { minify: true, splitting: true }]) {
    const run = await bundle(test, { external: ['shardrpc'], ...more });
    assert.equal(await run('mount'), 'example.org on a shard');
  }
});

it('binds with shardrpc inside the bundle, and rejects listen rather than hang if it mounts', async (test) => {
  const run = await bundle(test, {});
  assert.equal(await run('bind'), 'example.org on the main thread');
  await assert.rejects(run('mount'), { code: 1, stderr: /Error: .*external to the bundle/ });
});

for (const [format, file] of [
  ['esm', 'client.mjs'],
  ['cjs', 'client.cjs'],
]) {
  it(`runs a client that is bundled as ${format}, with no banner and no Piscina`, async (test) => {
    const outfile = join(scratchFolder(test), file);
    const entryPoints = [join(import.meta.dirname, 'bundled/client.ts')];
    const options = { bundle: true, platform: 'node', metafile: true, logLevel: 'error' };
    const { metafile } = await build({ entryPoints, outfile, format, ...options });
    assert.deepEqual(
      Object.keys(metafile.inputs).filter((input) => /piscina/.test(input)),
      [],
    );
    const Greeter = service('test.Greeter', { greet: method([t.string], t.string) });
    const { address } = await serve(test, Greeter, { greet: (name) => `hello ${name}` });
    const { stdout, stderr } = await promisify(execFile)(process.execPath, [outfile, address], {
      timeout: 120_000,
    });
    assert.equal(stderr, '');
    assert.match(stdout, /^hello plain\nhello shared\n.*keep shardrpc external/);
  });
}
