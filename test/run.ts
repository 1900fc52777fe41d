// Runs the *.test.ts files, or those whose path contains one of the arguments: npm test -- engine/calls
// With --all it runs the *.slow.test.ts files too, and every test at its full size.
// Other flags go to Node: npm test -- codec --test-name-pattern=enum
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { createInterface } from 'node:readline';
import { compileAll, compiledPath, filesUnder, ROOT, withSourcePlaces } from './runner/compile.js';
import { buildDist, needDist } from './runner/dist.js';

const args = process.argv.slice(2);
const filters = args.filter((arg) => !arg.startsWith('--'));
const all = args.includes('--all');
const nodeFlags = args.filter((arg) => arg.startsWith('--') && arg !== '--all');

const matching = filesUnder('test')
  .filter((file) => file.endsWith('.test.ts'))
  .filter((file) => filters.length === 0 || filters.some((filter) => file.includes(filter)))
  .sort();
const files = matching.filter((file) => all || !file.endsWith('.slow.test.ts'));
if (files.length === 0) {
  const advice = matching.length > 0 ? '. Slow ones do, which `npm run test:all` runs' : '';
  throw new Error(`No test file matches ${filters.join(' or ')}${advice}`);
}

await compileAll();
if (needDist(files)) buildDist();

// Tests that want faults or logs ask for them.
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('RPC_')));
env.TEST_SCALE = all ? 'full' : 'quick';
// Node 20 parses all its certificates at each start if this is set, and only the slow tests download anything.
if (!all) delete env.NODE_EXTRA_CA_CERTS;
const flags = [
  '--test',
  '--test-reporter=spec',
  `--test-timeout=${all ? 900_000 : 300_000}`,
  // Many tests spend their time waiting for a timer or another process.
  `--test-concurrency=${availableParallelism() + 1}`,
  ...nodeFlags,
];
const runner = spawn(process.execPath, [...flags, ...files.map(compiledPath)], {
  cwd: ROOT,
  env,
  stdio: ['ignore', 'pipe', 'inherit'],
});
const closed = once(runner, 'close');
for await (const line of createInterface(runner.stdout)) console.log(await withSourcePlaces(line));
process.exitCode = (await closed)[0] ?? 1;
