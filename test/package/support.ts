/** Packs and installs a copy of the working tree. Other tests use `dist` meanwhile, so it is never built in place. */
import { execFile } from 'node:child_process';
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { ROOT } from '../support/programs.js';

const QUIET = ['--prefer-offline', '--no-audit', '--no-fund', '--no-update-notifier'];
// It only ends a program that would never exit.
const LIMIT_MS = 300_000;

// A user's shell has nothing from the test runner, from an npm script or from a git hook.
const INHERITED = /^(NODE_TEST_|NODE_OPTIONS$|NODE_PATH$|RPC_|GIT_|npm_package_|npm_lifecycle_)/;
export const USER_ENV = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !INHERITED.test(name)),
);

/** Resolves to `{ stdout, stderr }` once the program has exited by itself with code 0. */
export async function run(cwd, program, ...args) {
  try {
    return await promisify(execFile)(program, args, {
      cwd,
      env: USER_ENV,
      timeout: LIMIT_MS,
      killSignal: 'SIGKILL',
    });
  } catch (error) {
    error.message += error.stdout;
    throw error;
  }
}

/** Makes `folder` a git repository whose one commit is the working tree, without what git ignores. */
export async function snapshot(folder) {
  for (const name of readdirSync(ROOT)) {
    if (['.git', 'node_modules', 'dist', 'build'].includes(name)) continue;
    cpSync(join(ROOT, name), join(folder, name), { recursive: true });
  }
  const settings = ['user.name=test', 'user.email=test@example.invalid', 'commit.gpgsign=false'];
  await run(folder, 'git', 'init', '--quiet');
  await run(folder, 'git', 'add', '--all');
  await run(folder, 'git', ...settings.flatMap((setting) => ['-c', setting]), 'commit', '-qm', 'Snapshot');
  return folder;
}

export function gitUrlOf(repository) {
  return `git+${pathToFileURL(repository).href}`;
}

/** Runs `npm pack` in a snapshot, with this checkout's compiler, and returns the tarball's path. */
export async function pack(repository) {
  const modules = join(repository, 'node_modules');
  if (!existsSync(modules)) symlinkSync(join(ROOT, 'node_modules'), modules, 'junction');
  const { stdout } = await run(repository, 'npm', 'pack', ...QUIET);
  return join(repository, stdout.trim().split('\n').at(-1));
}

/** Installs into `folder`, which becomes an empty ES module project first if it is none. */
export async function install(folder, ...specifiers) {
  mkdirSync(folder, { recursive: true });
  if (!existsSync(join(folder, 'package.json'))) {
    writeFiles(folder, { 'package.json': JSON.stringify({ private: true, type: 'module' }) });
  }
  await run(folder, 'npm', 'install', ...QUIET, ...specifiers);
  return folder;
}

/** `name@version` of a package as this checkout has it, which npm therefore has in its cache. */
export function pinned(name) {
  const { version } = JSON.parse(readFileSync(join(ROOT, 'node_modules', name, 'package.json'), 'utf8'));
  return `${name}@${version}`;
}

export function writeFiles(folder, files) {
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
}
