import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { nodeArguments } from '../support/programs.js';

/**
 * Starts the compiled `server.ts`.
 * @param wrapper A program and its arguments, which are to run Node.
 * @param flags For Node.
 */
export function spawnServer(settings, { wrapper = [], flags = [], env = {} } = {}) {
  const args = nodeArguments(['test/crash/server.ts', JSON.stringify(settings)]);
  const [program, ...rest] = [...wrapper, process.execPath, ...flags, ...args];
  // Node 20 parses all its certificates at each start if that variable is set.
  const child = spawn(program, rest, { env: { ...process.env, NODE_EXTRA_CA_CERTS: undefined, ...env } });
  const ended = once(child, 'close');
  const announced = once(createInterface(child.stdout), 'line').then(([line]) => JSON.parse(line));
  let pid = child.pid;
  const server = {
    log: '',
    /** Rejects when the process ends, with what it has logged. */
    death: ended.then(([code, signal]) => {
      throw new Error(`The server ended with ${signal ?? `code ${code}`}:\n${server.log}`);
    }),
    /** Resolves to its `pid`, `address` and `admin`. */
    listening: () => Promise.race([announced, server.death]),
    async kill() {
      if (child.exitCode === null && child.signalCode === null) process.kill(pid, 'SIGKILL');
      await ended;
    },
  };
  // A wrapper may have made Node its child.
  void announced.then((facts) => (pid = facts.pid));
  server.death.catch(() => {});
  child.stderr.setEncoding('utf8').on('data', (text) => (server.log += text));
  return server;
}
