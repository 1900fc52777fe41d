import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import ts from 'typescript';
import { ROOT } from '../support/programs.js';

test('the inferred types take what fits a contract, and nothing else', () => {
  const file = join(import.meta.dirname, 'inferred.ts');
  const { config } = ts.readConfigFile(join(ROOT, 'tsconfig.json'), ts.sys.readFile);
  const { options } = ts.convertCompilerOptionsFromJson(config.compilerOptions, ROOT);
  const program = ts.createProgram([file], {
    ...options,
    noEmit: true,
    typeRoots: [join(ROOT, 'node_modules/@types')],
  });
  const source = program.getSourceFile(file);
  assert(source !== undefined);
  // Of this file alone: `npm run typecheck` covers the library.
  const diagnostics = [...program.getSyntacticDiagnostics(source), ...program.getSemanticDiagnostics(source)];
  assert.equal(ts.formatDiagnostics(diagnostics, ts.createCompilerHost(options)), '');
});
