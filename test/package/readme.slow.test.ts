import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { it } from 'node:test';
import { scratchFolder, until } from '../support/harness.js';
import { ROOT } from '../support/programs.js';
import { pack, run, snapshot, writeFiles } from './support.js';

const QUIET = 'export npm_config_prefer_offline=true npm_config_audit=false npm_config_update_notifier=false';

/** A `ts` block is the file that its first line names. In an `sh` block, the comments under a command are its output. */
function* stepsOf(readme) {
  const [section] = /^## Quick start\n[^]*?(?=^## )/m.exec(readme.replaceAll('\r\n', '\n'));
  for (const [, language, text] of section.matchAll(/^```(\w+)\n([^]*?)^```/gm)) {
    if (language === 'ts') yield { files: { [/^\/\/ (\S+)/.exec(text)[1]]: text } };
    else
      for (const [, command, comments] of text.matchAll(/^([^#\n].*)\n((?:# .*\n)*)/gm))
        yield { command, output: comments.replace(/^# /gm, '') };
  }
}

/** Runs a command as if in a terminal of its own, until it has printed `expected`. Returns its Ctrl-C. */
async function inBackground(test, cwd, command, expected) {
  const child = spawn('sh', ['-c', `${QUIET}; ${command}`], {
    cwd,
    detached: true,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  let [output, ended] = ['', false];
  const closed = once(child, 'close').then(() => (ended = true));
  const signal = (name) => (ended || process.kill(-child.pid, name), closed);
  test.after(() => signal('SIGKILL'));
  child.stdout.setEncoding('utf8').on('data', (text) => (output += text));
  await until(() => ended || output.length >= expected.length, 120_000);
  assert.equal(output, expected);
  return () => signal('SIGINT');
}

it("runs the README's quick start as printed", async (test) => {
  const scratch = scratchFolder(test);
  const tarball = await pack(await snapshot(join(scratch, 'repository')));
  cpSync(tarball, join(scratch, basename(tarball)));
  const folder = join(scratch, 'demo');
  mkdirSync(folder);

  let interrupt;
  let answers = 0;
  for (const { files, command, output } of stepsOf(readFileSync(join(ROOT, 'README.md'), 'utf8'))) {
    if (files !== undefined) writeFiles(folder, files);
    else if (command.includes('shardrpc serve'))
      interrupt = await inBackground(test, folder, command, output);
    else {
      const { stdout } = await run(folder, 'sh', '-c', `${QUIET}; ${command}`);
      if (output === '') continue;
      assert.equal(stdout, output, command);
      answers++;
    }
  }
  assert(answers > 0, 'the quick start shows no output to check');
  await interrupt();
});
