/** Users' projects, each with one version of the package installed, and the processes that run in them. */
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  cpSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { USER_ENV } from '../../bench/releases.js';
import { ROOT } from '../support/programs.js';

/** Plain JavaScript that imports only the package's entry points, so that every version runs it as it is. */
export const PROGRAMS = join(ROOT, 'test/compatibility/programs');

export { USER_ENV };

/** Ends a process that would never exit, and with it a test that would wait for ever. */
const PROCESS_LIMIT_MS = 400_000;

/** Waits for something in another process. Asking costs CPU that the process needs, so it asks seldom. */
export async function poll(condition, limitMs = 120_000) {
  for (const began = Date.now(); !(await condition()); await sleep(50))
    assert(Date.now() - began < limitMs, `still not true: ${condition}`);
}

/**
 * A folder in which `shardrpc` is `version`, and which starts with a copy of the programs. The other packages, such as
 * the compiler, are those of `tools`: a user who upgrades shardrpc keeps them.
 */
export class Project {
  folder = realpathSync(mkdtempSync(join(tmpdir(), 'shardrpc-')));
  #version;
  #programs = [];

  constructor(version, tools = version) {
    this.#version = version;
    this.write('package.json', JSON.stringify({ private: true, type: 'module' }));
    this.copy(PROGRAMS, '.');
    mkdirSync(this.path('node_modules'));
    const modules = join(tools.folder, 'node_modules');
    for (const name of readdirSync(modules).filter((name) => !name.startsWith('.')))
      symlinkSync(join(modules, name), this.path('node_modules', name), 'junction');
    symlinkSync(version.folder, this.path('node_modules/shardrpc'), 'junction');
  }

  path(...parts) {
    return join(this.folder, ...parts);
  }

  read(path) {
    return readFileSync(this.path(path), 'utf8');
  }

  write(path, text) {
    mkdirSync(dirname(this.path(path)), { recursive: true });
    writeFileSync(this.path(path), text);
  }

  copy(source, path) {
    cpSync(source, this.path(path), { recursive: true });
  }

  /** Starts Node with these arguments. */
  start(args, env = {}) {
    const program = new Program(this.folder, args, env);
    this.#programs.push(program);
    return program;
  }

  /** Starts one of the programs that take requests, and waits until it is ready. */
  async startRemote(file, settings, { flags = [], env = {} } = {}) {
    const program = this.start([...flags, file], env);
    return Object.assign(program, await program.request('start', settings));
  }

  /** Runs Node to its end, which must be a success, and returns what it printed. */
  async run(args, env = {}) {
    const program = this.start(args, env);
    assert.equal(await program.exit, 0, `node ${args.join(' ')} failed:\n${program.output}`);
    return program.stdout;
  }

  /** The arguments that make Node run the `shardrpc` command. */
  command(...args) {
    const { bin } = JSON.parse(readFileSync(join(this.#version.folder, 'package.json'), 'utf8'));
    return [join(this.#version.folder, bin.shardrpc), ...args];
  }

  /** Fails with the compiler's messages unless the files of that configuration type-check. */
  async assertTypeChecks(config = '.', ...flags) {
    await this.run(['node_modules/typescript/bin/tsc', '--noEmit', '--project', config, ...flags]);
  }

  async remove() {
    await Promise.all(this.#programs.map((program) => program.kill()));
    rmSync(this.folder, { recursive: true, force: true });
  }
}

/** A project that is removed when the test ends. */
export function newProject(test, version, tools) {
  const project = new Project(version, tools);
  test.after(() => project.remove());
  return project;
}

class Program {
  stdout = '';
  /** Standard output and standard error together. */
  output = '';
  /** Resolves to the exit code. */
  exit;
  #child;
  #requests = 0;

  constructor(cwd, args, env) {
    // In a process group of its own, so that `kill` reaches the servers that an example starts.
    this.#child = spawn(process.execPath, args, {
      cwd,
      env: { ...USER_ENV, ...env },
      stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
      serialization: 'advanced',
      detached: true,
    });
    this.#child.stdout.setEncoding('utf8').on('data', (text) => (this.stdout += text));
    for (const stream of [this.#child.stdout, this.#child.stderr])
      stream.setEncoding('utf8').on('data', (text) => (this.output += text));
    const limit = setTimeout(() => this.kill(), PROCESS_LIMIT_MS);
    this.exit = once(this.#child, 'close').then(([code]) => (clearTimeout(limit), code));
  }

  /** Waits for standard output that matches, and returns the match. */
  says(pattern) {
    return this.#whileRunning(this.#child.stdout, 'data', () => pattern.exec(this.stdout));
  }

  /** Runs a function that the program gave to `serveRequests`, and returns its result. */
  async request(name, ...args) {
    const id = ++this.#requests;
    // If the program has ended, the wait below says so with its output.
    this.#child.send({ id, name, args }, () => {});
    const reply = await this.#whileRunning(
      this.#child,
      'message',
      (message) => message?.id === id && message,
    );
    if ('failure' in reply) assert.fail(`${reply.failure}\n${this.output}`);
    return reply.result;
  }

  /** Asks the program to stop, and checks that nothing then keeps its process alive. */
  async stop() {
    await this.request('stop');
    assert.equal(await this.exit, 0, this.output);
  }

  async kill() {
    const isRunning = this.#child.exitCode === null && this.#child.signalCode === null;
    try {
      if (isRunning || this.#child.stdout.readable) process.kill(-this.#child.pid, 'SIGKILL');
    } catch (error) {
      if (error.code !== 'ESRCH') throw error;
    }
    await this.exit;
  }

  /** Resolves to the first truthy result of `find`, which is tried now and at each event. */
  #whileRunning(emitter, event, find) {
    return new Promise((resolve, reject) => {
      const check = (value) => {
        const found = find(value);
        if (!found) return;
        emitter.off(event, check);
        resolve(found);
      };
      emitter.on(event, check);
      check(undefined);
      void this.exit.then((code) => reject(new Error(`The program ended with ${code}:\n${this.output}`)));
    });
  }
}
