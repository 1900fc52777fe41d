// Runs every *.test.ts file, or those whose path contains one of the arguments: npm test -- codec
// Node 20 expands no globs, and given a folder it finds no TypeScript and reports success.
import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';

const filters = process.argv.slice(2);
const files = readdirSync(import.meta.dirname, { recursive: true, encoding: 'utf8' })
  .filter((file) => file.endsWith('.test.ts'))
  .map((file) => join('test', file))
  .filter((file) => filters.length === 0 || filters.some((filter) => file.includes(filter)))
  .sort();
if (files.length === 0) throw new Error(`No test file matches ${filters.join(' or ')}`);

// Tests that want faults or logs ask for them.
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('RPC_')));
const flags = ['--import', 'tsx', '--test', '--test-reporter=spec', '--test-timeout=600000'];
const cwd = join(import.meta.dirname, '..');
process.exitCode =
  spawnSync(process.execPath, [...flags, ...files], { cwd, env, stdio: 'inherit' }).status ?? 1;
