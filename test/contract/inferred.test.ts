import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import ts from 'typescript';
import { ROOT } from '../support/programs.js';

test('the inferred types take what fits a contract, and nothing else', () => {
  const files = [
    'inferred.ts',
    'inferred-objects.ts',
    'inferred-implement.ts',
    'inferred-state.ts',
    'inferred-schema.ts',
  ].map((name) => join(import.meta.dirname, name));
  const { config } = ts.readConfigFile(join(ROOT, 'tsconfig.json'), ts.sys.readFile);
  const { options } = ts.convertCompilerOptionsFromJson(config.compilerOptions, ROOT);
  const program = ts.createProgram(files, {
    ...options,
    noEmit: true,
    typeRoots: [join(ROOT, 'node_modules/@types')],
  });
  // Of these files alone: `npm run typecheck` covers the library.
  const diagnostics = files.flatMap((file) => {
    const source = program.getSourceFile(file);
    assert(source !== undefined);
    return [...program.getSyntacticDiagnostics(source), ...program.getSemanticDiagnostics(source)];
  });
  assert.equal(ts.formatDiagnostics(diagnostics, ts.createCompilerHost(options)), '');
});
