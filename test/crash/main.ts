// Kills a loaded server with SIGKILL again and again, and checks every call: npm run crash -- --rounds 200
// Connections are cut as by RPC_LOSSY=5, unless that variable is set.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { compileAll } from '../runner/compile.js';
import { crashRounds } from './rounds.js';

function roundsWanted() {
  try {
    const { rounds } = parseArgs({ options: { rounds: { type: 'string', default: '20' } } }).values;
    if (/^[1-9]\d*$/.test(rounds)) return Number(rounds);
    throw new RangeError(`--rounds must be a whole number from 1, not ${JSON.stringify(rounds)}`);
  } catch (error) {
    console.error(`${error.message}\nUsage: npm run crash -- [--rounds N]`);
    process.exit(2);
  }
}

const rounds = roundsWanted();
process.env.RPC_LOSSY ??= '5';
await compileAll();
const folder = mkdtempSync(join(tmpdir(), 'shardrpc-crash-'));
const began = performance.now();
const seconds = () => ((performance.now() - began) / 1000).toFixed(0);
try {
  const { writes, rejected, reads, interrupted } = await crashRounds(folder, rounds, (round, written) => {
    if (round % 10 === 0) console.log(`round ${round} of ${rounds}: ${written} writes, ${seconds()} s`);
  });
  console.log(
    `${rounds} rounds of kill -9 in ${seconds()} s, with ${interrupted} calls in flight at a kill.\n` +
      `${writes} writes, each with a row and a message or timer, ${rejected} declared errors and ${reads} reads.\n` +
      'No call failed, and nothing was lost, doubled or out of order.',
  );
  rmSync(folder, { recursive: true });
} catch (error) {
  console.error(error, `\nThe store is kept in ${folder}`);
  process.exitCode = 1;
}
