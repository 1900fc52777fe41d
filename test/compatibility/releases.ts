/** The released commits, and how each is built from git history. */
import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, it } from 'node:test';
import { promisify } from 'node:util';
import { ROOT } from '../support/programs.js';
import { poll, USER_ENV } from './projects.js';

/** Every released commit, oldest first. None is ever removed. */
export const RELEASES = ['806b27dc15f7b4a1ed2a95337d5c264ff7810ed7'];

/** A version of the package: `folder` holds its package.json, its dist and its node_modules. */
export const TODAY = { name: 'today', folder: ROOT };

const CACHE = join(ROOT, 'node_modules/.cache/shardrpc-releases');
const BUILD_LIMIT_MS = 480_000;

async function run(cwd, program, ...args) {
  try {
    await promisify(execFile)(program, args, { cwd, env: USER_ENV, timeout: BUILD_LIMIT_MS });
  } catch (error) {
    error.message += error.stdout ?? '';
    throw error;
  }
}

/** Builds with the release's own lock file. `folder` appears by a rename, so it is never half built. */
async function build(commit, folder) {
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
function tryLock(path) {
  try {
    writeFileSync(path, String(process.pid), { flag: 'wx' });
    return true;
  } catch (error) {
    if (error.code !== 'EEXIST') throw error;
  }
  try {
    const owner = Number(readFileSync(path, 'utf8'));
    if (owner > 0) process.kill(owner, 0);
  } catch (error) {
    if (error.code === 'ESRCH') rmSync(path, { force: true });
  }
  return false;
}

/** Test files run side by side, so one builds the release and the others wait for it. */
async function builtFolder(commit) {
  const folder = join(CACHE, commit);
  if (existsSync(folder)) return folder;
  mkdirSync(CACHE, { recursive: true });
  await poll(() => tryLock(`${folder}.lock`), BUILD_LIMIT_MS);
  try {
    if (!existsSync(folder)) await build(commit, folder);
  } finally {
    rmSync(`${folder}.lock`, { force: true });
  }
  return folder;
}

/** Declares a suite for each release. One that cannot be built is skipped, or fails under CI=true. */
export async function describeReleases(subject, declare, options = {}) {
  for (const commit of RELEASES) {
    const name = commit.slice(0, 7);
    const title = `${subject}, release ${name}`;
    try {
      const folder = await builtFolder(commit);
      describe(title, options, () => declare({ name, folder }));
    } catch (cause) {
      const reason =
        `Cannot build release ${name}. It needs the whole git history (git fetch --unshallow), tar, ` +
        `and the packages of its lock file from npm. ${cause.message.trim().replace(/\s+/g, ' ')}`;
      it(title, { skip: process.env.CI !== 'true' && reason }, () => {
        throw new Error(reason, { cause });
      });
    }
  }
}

/** Each `[client's version, server's version]` that mixes a release with today's package. */
export function bothWays(release) {
  return [
    [release, TODAY],
    [TODAY, release],
  ];
}
