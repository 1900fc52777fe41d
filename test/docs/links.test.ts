import assert from 'node:assert/strict';
import { existsSync, readFileSync } from 'node:fs';
import { join, relative, sep } from 'node:path';
import { describe, it } from 'node:test';
import { fileURLToPath, pathToFileURL } from 'node:url';
import Slugger from 'github-slugger';
import { ROOT } from '../support/programs.js';
import { read, readPages, tokensOf } from './pages.js';

// A link must work in the installed package too. npm adds the last two to any.
const SHIPPED: string[] = [...JSON.parse(read('package.json')).files, 'README.md', 'LICENSE'];
const isShipped = (file: URL): boolean => SHIPPED.includes(relative(ROOT, fileURLToPath(file)).split(sep)[0]);

const plainText = ({ tokens, text }) => tokens?.map(plainText).join('') ?? text;

function anchorsOf(file) {
  const slugger = new Slugger();
  return tokensOf(readFileSync(file, 'utf8'), 'heading').map((heading) => slugger.slug(plainText(heading)));
}

function brokenLinks({ path, text }) {
  return tokensOf(text, 'link', 'image')
    .map(({ href }) => href)
    .filter((href) => {
      const target = new URL(href, pathToFileURL(join(ROOT, path)));
      if (target.protocol !== 'file:') return false;
      if (!existsSync(target) || !isShipped(target)) return true;
      if (target.hash === '' || !target.pathname.endsWith('.md')) return false;
      return !anchorsOf(target).includes(decodeURIComponent(target.hash.slice(1)));
    });
}

describe('the relative links', () => {
  for (const page of readPages())
    it(`of ${page.path} resolve`, () => assert.deepEqual(brokenLinks(page), []));

  it('are reported when their file or heading is missing, or is not in the package', () => {
    const text =
      '[a](api.md#server) [b](api.md#nowhere) [c](#nowhere) ![d](nowhere.svg) [e](../guides) [f](../../lib)';
    assert.deepEqual(brokenLinks({ path: 'docs/reference/api.md', text }), [
      'api.md#nowhere',
      '#nowhere',
      'nowhere.svg',
      '../../lib',
    ]);
  });
});

/** The paths in backticks that lead into the repository and to nothing there. Architecture's are under `lib/`. */
function missingSources({ path, text }: { path: string; text: string }): string[] {
  const isUnderLib = (name: string): boolean =>
    path.endsWith('/architecture.md') && /^(?!lib\/|test\/)\w+\/[\w/-]+\.ts$/.test(name);
  return tokensOf(text, 'codespan')
    .map((token) => (isUnderLib(token.text) ? `lib/${token.text}` : token.text))
    .filter((name) => /^(lib|test|bench|examples)\/[\w./-]+$/.test(name) && !existsSync(join(ROOT, name)));
}

describe('the source files that the pages name', () => {
  it('exist', () => assert.deepEqual(readPages().flatMap(missingSources), []));

  it('are reported when they are missing', () => {
    const text = '`lib/index.ts` `test/nowhere` `shard/ring.ts` `shard/nowhere.ts`';
    assert.deepEqual(missingSources({ path: 'docs/internals/architecture.md', text }), [
      'test/nowhere',
      'lib/shard/nowhere.ts',
    ]);
  });
});
