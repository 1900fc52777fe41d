import assert from 'node:assert/strict';
import { cpSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { after, before, describe, it } from 'node:test';
import { ROOT, skipWithout } from '../support/programs.js';
import { gitUrlOf, pack, snapshot } from './support.js';
import { follow } from './walkthrough.js';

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

  it("follows the README's quick start", (test) =>
    follow(test, emptyFolder(), /^## Quick start\n[^]*?(?=^## )/m.exec(read('README.md'))[0]));

  it('follows the tutorial', (test) => follow(test, emptyFolder(), read('docs/tutorial.md')));

  it('follows the tutorial with a git URL in place of the tarball', (test) => {
    const text = read('docs/tutorial.md');
    assert(text.includes(`../${tarball}`));
    return follow(test, emptyFolder(), text.replace(`../${tarball}`, gitUrlOf(repository)));
  });
});
