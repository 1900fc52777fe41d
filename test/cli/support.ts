import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { scratchFolder, until } from '../support/harness.js';
import { ROOT } from '../support/programs.js';

/** Starts the built command, with no loader of the test's. It is killed when the test ends. */
export function start(test, args, { cwd = ROOT, root = ROOT, input = '', ...options } = {}) {
  const child = spawn(process.execPath, [join(root, 'dist/lib/cli/main.js'), ...args], { cwd, ...options });
  test.after(() => child.kill('SIGKILL'));
  const result = { code: undefined, stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => (result.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (result.stderr += text));
  child.stdin.on('error', () => {}).end(input);
  const done = once(child, 'close').then(([code, signal]) => Object.assign(result, { code: code ?? signal }));
  async function says(pattern) {
    await until(() => pattern.test(result.stdout) || result.code !== undefined, 120_000);
    const match = pattern.exec(result.stdout);
    if (match === null) throw new Error(`It ended without ${pattern}:\n${result.stdout}${result.stderr}`);
    return match;
  }
  return { child, done, says, output: result };
}

export const cli = (test, args, options = {}) => start(test, args, options).done;

export const printed = (...lines) => ({
  code: 0,
  stdout: lines.map((line) => `${line}\n`).join(''),
  stderr: '',
});

/** A folder with these files, in which `shardrpc` is this checkout. */
export function project(test, files) {
  const folder = join(scratchFolder(test), 'mon projét');
  mkdirSync(join(folder, 'node_modules'), { recursive: true });
  symlinkSync(ROOT, join(folder, 'node_modules/shardrpc'), 'junction');
  write(folder, { 'package.json': '{"type":"module"}', ...files });
  return folder;
}

export function write(folder, files) {
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
}

/** A project with a copy of the package, which finds none of its optional packages. It is the `root` for `start`. */
export function bareProject(test, files) {
  const cwd = join(scratchFolder(test), 'bare');
  const root = join(cwd, 'node_modules/shardrpc');
  write(cwd, { 'package.json': '{"type":"module"}', ...files });
  for (const name of ['dist', 'package.json'])
    cpSync(join(ROOT, name), join(root, name), { recursive: true });
  for (const name of ['flatbuffers', 'piscina'])
    symlinkSync(join(ROOT, 'node_modules', name), join(cwd, 'node_modules', name), 'junction');
  return { cwd, root };
}

export const NO_STRIPPING = !process.features.typescript && 'this Node does not strip types';

/** Calls a method over HTTP, once, and returns its result, or else the status. */
export async function post(address, path, args = {}, headers = {}) {
  const response = await fetch(`${address}/${path}`, { method: 'POST', body: JSON.stringify(args), headers });
  const body = await response.json();
  return response.ok ? body : response.status;
}

/** The text of a stateful module, whose counters start at 40. */
export const COUNTER_MODULE = `
  import { method, service, t } from 'shardrpc';
  import { stateful } from 'shardrpc/state';
  export default stateful(service('demo.Counter', { add: method([t.u32], t.u32, { shardBy: 0 }) }), {
    state: t.u32,
    initial: () => 40,
    handlers: { add: (id, context) => ++context.state },
  });`;
