import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { skipWithout } from '../support/programs.js';

export const NO_CURL = skipWithout('curl', 'curl');

/** Resolves to what it prints. It has none of its user's settings, and no proxy. */
export async function curl(args, input = '') {
  const running = promisify(execFile)('curl', ['-q', '-sS', '--noproxy', '*', ...args], {
    maxBuffer: 2 ** 24,
  });
  running.child.stdin.on('error', () => {}).end(input);
  return (await running).stdout;
}
