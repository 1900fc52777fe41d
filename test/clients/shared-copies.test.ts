import assert from 'node:assert/strict';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { it } from 'node:test';
import { pathToFileURL } from 'node:url';
import { build } from 'esbuild';
import * as own from '../../lib/index.js';
import { failsWith, scratchFolder, serve } from '../support/harness.js';
import { ROOT } from '../support/programs.js';

const contractOf = ({ method, service, t }) =>
  service('test.Store', { keep: method([t.stream(t.i32)], t.void) });

it('has one shared configuration for all copies of the package', async (test) => {
  const outfile = join(scratchFolder(test), 'copy.mjs');
  const entryPoints = [join(ROOT, 'lib/index.ts')];
  await build({ entryPoints, outfile, bundle: true, platform: 'node', format: 'esm' });
  const other = await import(pathToFileURL(outfile).href);
  assert.notEqual(other.getShared, own.getShared);
  let kept;
  const { address } = await serve(test, contractOf(own), { keep: (numbers) => void (kept = numbers) });
  test.after(own.closeShared);

  for (const [first, second] of [
    [own, other],
    [other, own],
  ]) {
    first.configureShared(contractOf(first), address);
    assert.throws(() => first.configureShared(contractOf(first), address), /already/);
    const store = second.getShared(contractOf(second));
    await store.keep(Readable.from([1, 2]));
    assert.deepEqual(await Readable.from(kept).toArray(), [1, 2]);
    await second.closeShared();
    await failsWith(first.getShared(contractOf(first)).keep([]), 'UNAVAILABLE', 'not-executed');
  }

  // A program may also tell each copy of a place of its own.
  const reached = [];
  for (const copy of [own, other]) {
    const server = await serve(test, contractOf(own), { keep: () => void reached.push(copy) });
    copy.configureShared(contractOf(copy), server.address);
  }
  for (const copy of [other, own]) await copy.getShared(contractOf(copy)).keep([]);
  assert.deepEqual(reached, [other, own]);
  await own.closeShared();
});
