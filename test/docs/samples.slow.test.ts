// Type-checks each sample as a module of its own, against the built declarations, in a folder for its page.
// A first line such as `// text.ts` names the file, so that the page's other samples can import it.
// What a fragment takes for granted is in context/globals.ts, and a file that it imports is in context/PAGE/.
import assert from 'node:assert/strict';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { after, before, describe, it } from 'node:test';
import ts from 'typescript';
import { ROOT, runNode } from '../support/programs.js';
import { readPages, tokensOf } from './pages.js';

const CONTEXT = join(import.meta.dirname, 'context');
const EXTENSIONS = { ts: 'ts', typescript: 'ts', js: 'js', javascript: 'js', mjs: 'mjs', cjs: 'cjs' };
const GENERATED_PACKAGE = '@acme/text-client';

const WRONG = {
  path: 'wrong.md',
  text: [
    "```ts\nawait counter.add('visits', '1');\n```",
    "```js\nimport { nothing } from 'shardrpc';\n```",
    '- In a list:\n\n  ```typescript\n  createServer({ threads: 2 });\n  ```',
  ].join('\n\n'),
};

/** An ES module project that has shardrpc and its development tools installed. */
function makeProject(folder) {
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ type: 'module' }));
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(ROOT, join(folder, 'node_modules/shardrpc'), 'junction');
  for (const name of readdirSync(join(ROOT, 'node_modules')).filter((name) => !name.startsWith('.')))
    symlinkSync(join(ROOT, 'node_modules', name), join(folder, 'node_modules', name), 'junction');
}

function* writeSamples(project, page) {
  const folder = join(project, basename(page.path, '.md'));
  for (const [index, { lang, text }] of tokensOf(page.text, 'code').entries()) {
    const extension = EXTENSIONS[lang?.split(' ')[0]];
    if (extension === undefined) continue;
    const name = /^\/\/ ([\w./-]+\.[cm]?[jt]s)\b/.exec(text)?.[1];
    const isFree = name !== undefined && !existsSync(join(folder, name));
    const file = join(folder, isFree ? name : `sample-${index}.${extension}`);
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, text);
    yield { page, folder, file, text };
  }
}

function compile(project, files) {
  const { options, errors } = ts.convertCompilerOptionsFromJson(
    {
      target: 'ES2022',
      lib: ['ES2024', 'ESNext.Disposable'],
      module: 'NodeNext',
      moduleDetection: 'force',
      types: ['node'],
      strict: true,
      allowJs: true,
      checkJs: true,
      skipLibCheck: true,
      noEmit: true,
      rootDirs: [project, CONTEXT],
      paths: { [GENERATED_PACKAGE]: [join(project, 'codegen/rpc/package/index.js')] },
    },
    project,
  );
  const program = ts.createProgram([join(CONTEXT, 'globals.ts'), ...files], options);
  return [...errors, ...ts.getPreEmitDiagnostics(program)];
}

function describeError({ file, start, messageText }) {
  const message = ts.flattenDiagnosticMessageText(messageText, '\n');
  if (file === undefined) return message;
  const line = file.text.split('\n')[file.getLineAndCharacterOfPosition(start).line];
  return `${basename(file.fileName)}: ${line.trim()}: ${message}`;
}

describe('the code samples', () => {
  const pages = readPages();
  let project, errors;
  const errorsOf = (page) => errors.filter((error) => error.page === page).map(({ text }) => text);

  before(async () => {
    project = mkdtempSync(join(tmpdir(), 'shardrpc-'));
    makeProject(project);
    const samples = [...pages, WRONG].flatMap((page) => [...writeSamples(project, page)]);
    const marked = samples.filter(({ text }) => text.includes('@rpc'));
    for (const folder of new Set(marked.map(({ folder }) => folder))) {
      const inputs = marked.filter((sample) => sample.folder === folder).map(({ file }) => file);
      const options = ['--out', join(folder, 'rpc'), '--package', GENERATED_PACKAGE];
      await runNode({ after }, ['dist/lib/cli/main.js', 'gen', ...inputs, ...options]);
    }
    const pageOf = new Map(samples.map(({ file, page }) => [file, page]));
    errors = compile(project, [...pageOf.keys()]).map((error) => ({
      page: pageOf.get(error.file && join(error.file.fileName)),
      text: describeError(error),
    }));
  });
  after(() => rmSync(project, { recursive: true, force: true }));

  for (const page of pages) it(`of ${page.path} type-check`, () => assert.deepEqual(errorsOf(page), []));

  it('have a context that type-checks', () => assert.deepEqual(errorsOf(undefined), []));

  it('are reported when they are wrong', () => {
    const reported = errorsOf(WRONG);
    assert.equal(reported.length, 3, reported.join('\n'));
    assert.match(
      reported.join('\n'),
      /not assignable.*'number'[^]*no exported member 'nothing'[^]*'threads'/,
    );
  });
});
