import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { join, relative } from 'node:path';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { connect, createServer } from 'shardrpc';
import { apply } from '../../lib/codegen/output.js';
import { quickOrFull } from '../support/scale.js';
import { LEAN, planIn, project } from './sources-support.js';

const MODEL = `export interface Note {\n  /**\n   * Café.\n   * Second line.\n   */\n  text: string | null;\n  tag?: string;\n}\n`;
const API = `/**
 * Saves a note.
 * @rpc demo.Notes
 * @param note What to save,
 *   at length.
 * @shardBy id
 */
export function save(id: i32, note: Note, context: CallContext): Note | undefined {
  return context.signal.aborted ? undefined : note;
}
import type { CallContext, i32 } from 'shardrpc';
import type { Note } from './model.js';
`;
const PLAIN = { 'src/api.ts': API, 'src/model.ts': MODEL };
const windows = (text) => `\uFEFF${text.replaceAll('\n', '\r\n')}`;

const utf16 = (text) => Buffer.from(windows(text), 'utf16le');

function outputOf(files, name = undefined) {
  const folder = project(files, name);
  return Object.fromEntries(
    [...planIn(folder).changes].map(([path, text]) => [relative(folder, path), text]),
  );
}

const expected = outputOf({ ...PLAIN, 'tsconfig.json': LEAN });

const SAME = {
  'a byte-order mark and CRLF': {
    'src/api.ts': windows(API),
    'src/model.ts': windows(MODEL),
    'tsconfig.json': windows(`${LEAN}\n`),
  },
  'UTF-16 in either order': {
    'src/api.ts': utf16(API),
    'src/model.ts': utf16(MODEL).swap16(),
    'tsconfig.json': utf16(LEAN),
  },
  'the options of a newer TypeScript': {
    ...PLAIN,
    'tsconfig.json': JSON.stringify({
      compilerOptions: {
        target: 'es2026',
        lib: ['es2026', 'es2026.json'],
        checkers: 4,
        module: 'nodenext',
        types: [],
      },
    }),
  },
  'a solution-style tsconfig': {
    ...PLAIN,
    'src/api.ts': API.replace('./model.js', '@app/model'),
    'tools/build.ts': 'export {};',
    'tsconfig.json':
      '{ "files": [], "references": [{ "path": "./tools" }, { "path": "./tsconfig.app.json" }] }',
    'tools/tsconfig.json': LEAN,
    'tsconfig.app.json': JSON.stringify({
      compilerOptions: { lib: ['es2022'], types: [], module: 'preserve', paths: { '@app/*': ['./src/*'] } },
      include: ['src'],
    }),
  },
  'no tsconfig': PLAIN,
  'a tsconfig with comments, trailing commas, extends and path aliases': {
    ...PLAIN,
    'src/api.ts': API.replace('./model.js', '@app/model'),
    'tsconfig.json': '// Ours.\n{ "extends": "./config/base", /* nothing else */ }',
    'config/base.json': windows(
      '{\n"compilerOptions": { "lib": ["es2022"], "types": [], "module": "preserve", "paths": { "@app/*": ["../src/*"], }, },\n}',
    ),
  },
  'a CommonJS project that is not strict, with a baseUrl': {
    ...PLAIN,
    'src/api.ts': API.replace('./model.js', 'model'),
    'package.json': '{}',
    'tsconfig.json': JSON.stringify({
      compilerOptions: {
        strict: false,
        module: 'commonjs',
        moduleResolution: 'node',
        baseUrl: 'src',
        lib: ['es2020'],
        types: [],
      },
    }),
  },
  'a global type that only the tsconfig leads to': {
    'src/api.ts': API.replace(/import type { Note.*/, ''),
    'types/global.d.ts': MODEL.replace('export ', ''),
    'tsconfig.json': LEAN,
  },
};

for (const [name, files] of Object.entries(SAME))
  test(`the output is the same with ${name}`, () => assert.deepEqual(outputOf(files), expected));

test("Node's types are found when the tsconfig does not list them", () => {
  const output = outputOf({
    'tsconfig.json': '{ "compilerOptions": { "lib": ["es2022"] } }',
    'src/a.ts': '/** @rpc A */ export function size(data: Buffer) { return data.length; }',
  });
  assert.match(output[join('gen/A/client.ts')], /size\(data: Buffer\): Promise<number>/);
});

test('a source in Latin-1 is read, and so is JavaScript where the tsconfig allows it', () => {
  const output = outputOf({
    'tsconfig.json': LEAN.replace('"strict"', '"allowJs":true,"strict"'),
    'src/a.ts': Buffer.from('// café\n/** @rpc A */ export function one() { return 1; }', 'latin1'),
    'src/b.js': '/**\n * @rpc A\n * @param {string} text\n */\nexport function two(text) { return text; }',
  });
  assert.match(output[join('gen/A/client.ts')], /one\(\): Promise<number>;[^]*two\(text: string\)/);
});

test('imports end in .ts where the tsconfig allows that, and Node then runs the output by itself', async (t) => {
  const folder = project({
    'tsconfig.json': LEAN.replace('"strict"', '"allowImportingTsExtensions":true,"strict"'),
    'src/api.ts': API.replace('model.js', 'model.ts'),
    'src/model.ts': MODEL,
    'main.ts': `
      import { connect, createServer } from 'shardrpc';
      import { getNotes, Notes } from './gen/demo.Notes/client.ts';
      const server = createServer({ shards: 1 });
      server.mount(Notes, new URL('./gen/demo.Notes/server.ts', import.meta.url));
      const client = await connect((await server.listen(0)).address);
      console.log((await getNotes(client).save(1, { text: 'stripped' }))?.text);
      await client.close();
      await server.close();`,
  });
  const { changes } = planIn(folder);
  apply(changes);
  const specifiers = [...changes.values()].flatMap((text) => text.match(/(?<=from ')\.[^']+/g) ?? []);
  assert.deepEqual([...new Set(specifiers)], ['./contract.ts', '../../src/api.ts']);
  if (!process.features.typescript) return t.diagnostic('This Node strips no types');
  const { stdout } = await promisify(execFile)(process.execPath, [join(folder, 'main.ts')]);
  assert.equal(stdout, 'stripped\n');
});

test('a long chain of types is not taken for an endless one', () => {
  const chain = Array.from({ length: 100 }, (_, at) => `interface T${at} { next: T${(at + 1) % 100}[] }`);
  const source = `${chain.join('\n')}\n/** @rpc A */ export function take(first: T0) {}`;
  assert.match(outputOf({ 'tsconfig.json': LEAN, 'src/a.ts': source })[join('gen/A/contract.ts')], /T99Type/);
});

for (const type of quickOrFull(['commonjs'], ['module', 'commonjs'])) {
  test(`a ${type} project is served from paths with spaces, accents and brackets`, async (t) => {
    const folder = project(
      {
        'package.json': JSON.stringify({ type }),
        'tsconfig.json': LEAN,
        "src/l'été [1]/mes notes.ts": API,
        "src/l'été [1]/model.ts": MODEL,
      },
      'Zoë (copy) ',
    );
    apply(planIn(folder).changes);
    const urlOf = (name) => pathToFileURL(join(folder, 'gen/demo.Notes', name));
    const contract = await import(urlOf('contract.ts').href);
    // Node 20 finds no named exports in TypeScript that is CommonJS.
    const { Notes } = contract.default ?? contract;
    const server = createServer({ shards: 1 });
    t.after(() => server.close({ timeoutMs: 200 }));
    server.mount(Notes, urlOf('server.ts'));
    const client = await connect((await server.listen(0)).address);
    t.after(() => client.close());
    assert.deepEqual(await client.get(Notes).save(1, { text: null }), { text: null });
  });
}
