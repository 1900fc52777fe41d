import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { gzipSync } from 'node:zlib';
import { build } from 'esbuild';
import { ROOT } from '../support/programs.js';

// docs/browser.md promises it.
const MAX_GZIPPED_BYTES = 25_000;

async function bundle(specifier) {
  const { outputFiles, metafile } = await build({
    absWorkingDir: ROOT,
    stdin: { contents: `export * from '${specifier}';`, resolveDir: ROOT },
    platform: 'browser',
    format: 'esm',
    bundle: true,
    minify: true,
    metafile: true,
    write: false,
  });
  return { code: outputFiles[0].text, inputs: Object.keys(metafile.inputs) };
}

describe('a bundle for browsers', () => {
  for (const specifier of ['shardrpc', 'shardrpc/browser']) {
    it(`takes the browser export for ${specifier}, and nothing of Node`, async () => {
      const { code, inputs } = await bundle(specifier);
      const own = inputs.filter((path) => !path.includes('node_modules/flatbuffers/'));
      assert.deepEqual(own.sort(), ['<stdin>', 'dist/browser.js']);
      for (const pattern of [/["'`]node:/, /\bBuffer\b/, /\bprocess\./, /\b(require|import|eval|Function)\(/])
        assert.equal(pattern.exec(code)?.[0], undefined);
    });
  }

  it('has the names that its declarations promise', async () => {
    const [built, source] = [await import('../../dist/browser.js'), await import('../../lib/browser.js')];
    assert.deepEqual(Object.keys(built), Object.keys(source));
  });

  it('is at most 25 KB, minified and gzipped, with all that it exports', async (test) => {
    const { code } = await bundle('shardrpc');
    const { length } = gzipSync(code, { level: 9 });
    test.diagnostic(`${Buffer.byteLength(code)} bytes minified, ${length} gzipped`);
    assert(length <= MAX_GZIPPED_BYTES, `it has ${length} bytes`);
  });
});
