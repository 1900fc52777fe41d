import { mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { after } from 'node:test';
import { plan } from '../../lib/codegen/generate.js';
import '../support/typescript.js';

export const ROOT = join(import.meta.dirname, '../..');

const scratch = realpathSync(mkdtempSync(join(tmpdir(), 'shardrpc-')));
after(() => rmSync(scratch, { recursive: true, force: true }));

/** A user's project with shardrpc, Node's types and some libraries installed. It is removed when the file's tests end. */
export function project(files, name = 'project') {
  const folder = mkdtempSync(join(scratch, name));
  for (const [path, text] of Object.entries({ 'package.json': '{ "type": "module" }', ...files })) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), text);
  }
  mkdirSync(join(folder, 'node_modules'), { recursive: true });
  symlinkSync(ROOT, join(folder, 'node_modules/shardrpc'), 'junction');
  for (const name of ['@types', '@nestjs', 'decimal.js', 'reflect-metadata', 'valibot', 'zod'])
    symlinkSync(join(ROOT, 'node_modules', name), join(folder, 'node_modules', name), 'junction');
  return folder;
}

/** What would be written to the project's `gen` folder. */
export function planIn(folder, inputs = ['src'], options = {}) {
  return plan({ inputs: inputs.map((input) => join(folder, input)), out: join(folder, 'gen'), ...options });
}

/** Without the libraries that a fixture does not need, which take most of the time. */
export const LEAN = JSON.stringify({
  compilerOptions: { strict: true, module: 'nodenext', lib: ['es2022'], types: [] },
});
