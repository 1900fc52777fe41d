import { readdirSync, readFileSync } from 'node:fs';
import { join, sep } from 'node:path';
import { marked } from 'marked';
import { ROOT } from '../support/programs.js';

/** The README and the docs, as `{ path, text }`. */
export function readPages() {
  const docs = readdirSync(join(ROOT, 'docs'), { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('.md'))
    .map((name) => name.replaceAll(sep, '/'));
  return ['README.md', ...docs.map((name) => `docs/${name}`)].map((path) => ({
    path,
    text: readFileSync(join(ROOT, path), 'utf8'),
  }));
}

/** The Markdown tokens of these types, at any depth, in the order of the text. */
export function tokensOf(text, ...types) {
  const found = [];
  marked.walkTokens(marked.lexer(text), (token) => void (types.includes(token.type) && found.push(token)));
  return found;
}
