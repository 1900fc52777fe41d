import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { until } from './harness.js';

export const ROOT = join(import.meta.dirname, '../..');

/** The `skip` option for a suite that needs a system program. Under CI=true a missing one is a failure. */
export function skipWithout(program, debianPackage) {
  if (spawnSync(program, ['--version']).error === undefined) return false;
  const advice = `${program} is missing. Install it: apt-get install ${debianPackage}`;
  if (process.env.CI === 'true') throw new Error(advice);
  return advice;
}

/** Node's arguments, with the project's own sources replaced by their compiled form. Other TypeScript gets tsx. */
export function nodeArguments(args) {
  const compiled = args.map((arg) =>
    /^(lib|test|examples|bench)\/.*\.ts$/.test(arg) ? join(ROOT, 'build', arg.replace(/ts$/, 'js')) : arg,
  );
  const program = compiled.find((arg) => /\.[jt]s$/.test(arg));
  return program?.endsWith('.ts') ? ['--import', 'tsx', ...compiled] : compiled;
}

/** Starts Node from the project's root. The process is killed when the test ends. */
export function startNode(test, args, env = {}) {
  const child = spawn(process.execPath, nodeArguments(args), {
    cwd: ROOT,
    env: { ...process.env, ...env },
  });
  const program = {
    child,
    stdout: '',
    stderr: '',
    ended: false,
    /** Resolves to the exit code. */
    exit: once(child, 'close').then(([code]) => ((program.ended = true), code)),
    /** Waits for output that matches, and returns the match. */
    async says(pattern) {
      await until(() => pattern.test(program.stdout) || program.ended, 120_000);
      const match = pattern.exec(program.stdout);
      if (match === null)
        throw new Error(`It ended without printing ${pattern}:\n${program.stdout}${program.stderr}`);
      return match;
    },
  };
  child.stdout.setEncoding('utf8').on('data', (text) => (program.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (program.stderr += text));
  test.after(() => child.kill('SIGKILL'));
  return program;
}

/** Runs it to its end, which must be a success, and returns what it printed. */
export async function runNode(test, args, env = {}) {
  const program = startNode(test, args, env);
  const code = await program.exit;
  if (code !== 0) throw new Error(`It ended with code ${code}:\n${program.stdout}${program.stderr}`);
  return program.stdout;
}
