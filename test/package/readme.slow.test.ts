import assert from 'node:assert/strict';
import { cpSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { after, before, describe, it } from 'node:test';
import { ROOT, skipWithout } from '../support/programs.js';
import { gitUrlOf, pack, run, snapshot } from './support.js';
import { follow, QUIET_SHELL } from './walkthrough.js';

const read = (path: string): string => readFileSync(join(ROOT, path), 'utf8').replaceAll('\r\n', '\n');

describe('a reader with an empty folder', { skip: skipWithout('curl', 'curl') }, () => {
  let scratch: string, repository: string, tarball: string;
  before(async () => {
    scratch = mkdtempSync(join(tmpdir(), 'shardrpc-'));
    repository = await snapshot(join(scratch, 'repository'));
    const packed = await pack(repository);
    tarball = basename(packed);
    cpSync(packed, join(scratch, tarball));
  });
  after(() => rmSync(scratch, { recursive: true, force: true }));

  const emptyFolder = (): string => mkdtempSync(join(scratch, 'demo-'));

  it("runs the README's first command in a new checkout", async () => {
    const [, command] = /^```sh\n(.*)/m.exec(read('README.md'));
    const { stdout } = await run(await snapshot(emptyFolder()), 'sh', '-c', `${QUIET_SHELL}; ${command}`);
    assert.match(stdout, /writes lost +0\nwrites applied twice +0\n/);
  });

  it("follows the README's quick start", (test) =>
    follow(test, emptyFolder(), /^## Quick start\n[^]*?(?=^## )/m.exec(read('README.md'))[0]));

  it('follows the tutorial', (test) => follow(test, emptyFolder(), read('docs/tutorial.md')));

  it('follows the tutorial with a git URL in place of the tarball', (test) => {
    const text = read('docs/tutorial.md');
    assert(text.includes(`../${tarball}`));
    return follow(test, emptyFolder(), text.replace(`../${tarball}`, gitUrlOf(repository)));
  });
});
