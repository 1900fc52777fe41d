import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import tseslint from 'typescript-eslint';

export default defineConfig(
  { ignores: ['dist', 'build', 'test/fixtures/flatc', 'examples/*/generated'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  { rules: { 'no-undef': 'off', eqeqeq: 'error' } },
  {
    // The type checker covers the source alone, and so do the rules that need it.
    files: ['{lib,workers,bench,examples}/**'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      // The kinds of PDUs and records are const enums, compared with numbers read from bytes.
      '@typescript-eslint/no-unsafe-enum-comparison': 'off',
    },
  },
  // JavaScript has its annotations in JSDoc, which the type checker reads and this rule does not.
  { files: ['**/*.{js,cjs}'], rules: { '@typescript-eslint/explicit-module-boundary-types': 'off' } },
);
