import { readdirSync, readFileSync } from 'node:fs';
import { join, sep } from 'node:path';
import { marked } from 'marked';
import { ROOT } from '../support/programs.js';

const OUTSIDE_DOCS = ['README.md', 'CHANGELOG.md', 'CONTRIBUTING.md', 'examples/README.md'];

export const read = (path: string): string => readFileSync(join(ROOT, path), 'utf8');

/** Every page of the manual. */
export function readPages(): { path: string; text: string }[] {
  const docs = readdirSync(join(ROOT, 'docs'), { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name.replaceAll(sep, '/')}`);
  return [...OUTSIDE_DOCS, ...docs].map((path) => ({ path, text: read(path) }));
}

/** The Markdown tokens of these types, at any depth, in the order of the text. */
export function tokensOf(text, ...types) {
  const found = [];
  marked.walkTokens(marked.lexer(text), (token) => void (types.includes(token.type) && found.push(token)));
  return found;
}

/** The sample of a guide whose first line is this comment. */
export function sampleOf(guide: string, title: string): string {
  const samples = tokensOf(read(`docs/guides/${guide}.md`), 'code');
  return samples.find(({ text }) => text.startsWith(`// ${title}\n`)).text;
}
