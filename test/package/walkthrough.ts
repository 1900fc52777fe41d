/** Follows a page of the manual as its reader would: writes its files, and types its commands into a shell. */
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import type { TestContext } from 'node:test';
import { marked } from 'marked';
import { freePort } from '../../examples/cluster/etcd.js';
import { until } from '../support/harness.js';
import { run, USER_ENV, writeFiles } from './support.js';

export const QUIET_SHELL =
  'export npm_config_prefer_offline=true npm_config_audit=false npm_config_update_notifier=false';
const PORTS = ['8080', '8888'];

type Step = { file: string; text: string } | { command: string; output: string };

/**
 * In an `sh` block, the comments under a command are its output. Any other block is a file, named by its first line or
 * else by the last words in backticks before it.
 */
function* stepsOf(markdown: string): Generator<Step> {
  let before = '';
  for (const token of marked.lexer(markdown)) {
    if (token.type === 'paragraph') before = token.raw;
    if (token.type !== 'code') continue;
    if (token.lang !== 'sh') {
      const [, file] = /^\/\/ (\S+)/.exec(token.text) ?? /`([^`]+)`:\s*$/.exec(before);
      yield { file, text: token.text };
      continue;
    }
    for (const [, command, comments] of `${token.text}\n`.matchAll(/^([^#\n].*)\n((?:# .*\n)*)/gm))
      yield { command, output: comments.replace(/^# /gm, '').trim() };
  }
}

/** An ellipsis in what the page shows stands for any text. */
function patternOf(output: string): RegExp {
  const parts = output.split(/ ?… ?/).map((part) => part.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&'));
  return new RegExp(`^${parts.join('[^]*')}\\n?$`);
}

/** Runs a server as if in a terminal of its own, until it has printed `expected`. Returns what kills it. */
async function serve(test: TestContext, cwd: string, command: string, expected: string) {
  const child = spawn('sh', ['-c', `${QUIET_SHELL}; ${command}`], {
    cwd,
    env: USER_ENV,
    detached: true,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  let [output, ended] = ['', false];
  const closed = once(child, 'close').then(() => (ended = true));
  const kill = () => (ended || process.kill(-child.pid, 'SIGKILL'), closed);
  test.after(kill);
  child.stdout.setEncoding('utf8').on('data', (text) => (output += text));
  await until(() => ended || output.length >= expected.length, 120_000);
  assert.match(output, patternOf(expected));
  return kill;
}

/** The page's ports are replaced by free ones. Each `shardrpc serve` starts after a `kill -9` of the one before it. */
export async function follow(test: TestContext, folder: string, markdown: string): Promise<void> {
  for (const port of PORTS)
    markdown = markdown.replace(new RegExp(`\\b${port}\\b`, 'g'), `${await freePort()}`);
  let kill: (() => Promise<unknown>) | undefined;
  let answers = 0;
  for (const step of stepsOf(markdown)) {
    if ('file' in step) writeFiles(folder, { [step.file]: step.text });
    else if (step.command.includes('shardrpc serve')) {
      await kill?.();
      kill = await serve(test, folder, step.command, step.output);
    } else {
      const { stdout } = await run(folder, 'sh', '-c', `${QUIET_SHELL}; ${step.command}`);
      if (step.output === '') continue;
      assert.match(stdout, patternOf(step.output), `${step.command} printed:\n${stdout}`);
      answers++;
    }
  }
  assert(answers > 0, 'the page shows no output to check');
  await kill?.();
}
