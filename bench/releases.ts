/** The released commits, and how one is built from git history. The compatibility tests use it too. */
import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';

/** Every released commit, oldest first. None is ever removed. */
export const RELEASES = ['806b27dc15f7b4a1ed2a95337d5c264ff7810ed7'];

const ROOT = join(import.meta.dirname, '..');
const CACHE = join(ROOT, 'node_modules/.cache/shardrpc-releases');
const BUILD_LIMIT_MS = 480_000;
const LOCK_POLL_MS = 50;

// A user's shell has nothing from the test runner, from an npm script or from a git hook.
const INHERITED =
  /^(NODE_TEST_|NODE_OPTIONS$|NODE_PATH$|FORCE_COLOR$|RPC_|GIT_|TSX_|npm_package_|npm_lifecycle_)/;
export const USER_ENV = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !INHERITED.test(name)),
);

async function run(cwd: string, program: string, ...args: string[]): Promise<void> {
  try {
    await promisify(execFile)(program, args, { cwd, env: USER_ENV, timeout: BUILD_LIMIT_MS });
  } catch (error) {
    (error as Error).message += (error as { stdout?: string }).stdout ?? '';
    throw error;
  }
}

/** Builds with the release's own lock file. `folder` appears by a rename, so it is never half built. */
async function build(commit: string, folder: string): Promise<void> {
  const draft = mkdtempSync(`${folder}-draft-`);
  try {
    await run(ROOT, 'git', 'archive', '--output', join(draft, 'source.tar'), commit);
    await run(draft, 'tar', '-xf', 'source.tar');
    await run(draft, 'npm', 'ci', '--include=dev', '--ignore-scripts', '--prefer-offline', '--no-audit');
    await run(draft, 'npm', 'run', 'build');
    if (!existsSync(folder)) renameSync(draft, folder);
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
}

/** Takes a lock file that holds its owner's process id, and clears one whose owner has died. */
function tryLock(path: string): boolean {
  try {
    writeFileSync(path, String(process.pid), { flag: 'wx' });
    return true;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
  }
  try {
    const owner = Number(readFileSync(path, 'utf8'));
    if (owner > 0) process.kill(owner, 0);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ESRCH') rmSync(path, { force: true });
  }
  return false;
}

/** Test files run side by side, so one builds the release and the others wait for it. */
async function buildOnce(commit: string, folder: string): Promise<void> {
  mkdirSync(CACHE, { recursive: true });
  for (const began = Date.now(); !tryLock(`${folder}.lock`); await sleep(LOCK_POLL_MS))
    if (Date.now() - began > BUILD_LIMIT_MS) throw new Error(`Another process still holds ${folder}.lock`);
  try {
    if (!existsSync(folder)) await build(commit, folder);
  } finally {
    rmSync(`${folder}.lock`, { force: true });
  }
}

/** The folder with the release's package.json, its dist and its node_modules. */
export async function builtRelease(commit: string): Promise<string> {
  const folder = join(CACHE, commit);
  try {
    if (!existsSync(folder)) await buildOnce(commit, folder);
    return folder;
  } catch (cause) {
    throw new Error(
      `Cannot build release ${commit.slice(0, 7)}. It needs the whole git history (git fetch --unshallow), tar, ` +
        `and the packages of its lock file from npm. ${(cause as Error).message.trim().replace(/\s+/g, ' ')}`,
      { cause },
    );
  }
}
