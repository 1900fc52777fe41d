import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, it } from 'node:test';
import { gzipSync } from 'node:zlib';
import { ROOT } from '../support/programs.js';
import { bundle } from './bundle.js';

describe('a bundle for browsers', () => {
  for (const specifier of ['shardrpc', 'shardrpc/browser']) {
    it(`takes the browser export for ${specifier}, and nothing of Node or of a server`, async (test) => {
      const { code, inputs } = await bundle(specifier);
      assert(inputs.includes('dist/lib/browser.js'));
      assert.deepEqual(
        inputs.filter((path) => /lib\/(server|shard|classic|balancer|cluster)\//.test(path)),
        [],
      );
      for (const pattern of [/["'`]node:/, /\bBuffer\b/, /\bprocess\./, /\b(require|import|eval)\(/])
        assert.equal(pattern.exec(code)?.[0], undefined);
      test.diagnostic(
        `${Buffer.byteLength(code)} bytes minified, ${gzipSync(code, { level: 9 }).length} gzipped`,
      );
    });
  }

  it('is made of modules whose source maps hold their TypeScript', async () => {
    const own = (await bundle('shardrpc')).inputs.filter((path) => path.startsWith('dist/'));
    for (const path of own) {
      const { sourcesContent } = JSON.parse(readFileSync(join(ROOT, `${path}.map`), 'utf8'));
      assert.deepEqual(sourcesContent, [
        readFileSync(join(ROOT, path.replace(/^dist\/(.*)js$/, '$1ts')), 'utf8'),
      ]);
    }
  });
});
