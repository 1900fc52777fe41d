import assert from 'node:assert/strict';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, it } from 'node:test';
import { pathToFileURL } from 'node:url';
import Slugger from 'github-slugger';
import { ROOT } from '../support/programs.js';
import { readPages, tokensOf } from './pages.js';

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
      if (!existsSync(target)) return true;
      if (target.hash === '' || !target.pathname.endsWith('.md')) return false;
      return !anchorsOf(target).includes(decodeURIComponent(target.hash.slice(1)));
    });
}

describe('the relative links', () => {
  for (const page of readPages())
    it(`of ${page.path} resolve`, () => assert.deepEqual(brokenLinks(page), []));

  it('are reported when their file or heading is missing', () => {
    const text = '[a](api.md#server) [b](api.md#nowhere) [c](#nowhere) ![d](nowhere.svg) [e](../guides)';
    assert.deepEqual(brokenLinks({ path: 'docs/reference/api.md', text }), [
      'api.md#nowhere',
      '#nowhere',
      'nowhere.svg',
    ]);
  });
});
