import assert from 'node:assert/strict';
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { it } from 'node:test';
import { cli, project } from '../cli/support.js';
import { ROOT, runNode } from '../support/programs.js';
import { FULL_ONLY } from '../support/scale.js';

const EXAMPLE = join(ROOT, 'examples/no-idl');
const EXPECTED = 'hello, testfunc() was here\ncaught a RangeError: throw me around\n';

async function assertRuns(test, folder) {
  assert.equal(await runNode(test, [join(folder, 'main.ts')]), EXPECTED);
}

it('runs the no-idl example as it is committed', (test) => assertRuns(test, EXAMPLE));

it('runs it with output generated anew', FULL_ONLY, async (test) => {
  const cwd = project(test, {});
  cpSync(EXAMPLE, cwd, { recursive: true, filter: (path) => path !== join(EXAMPLE, 'generated') });
  const { code, stderr } = await cli(test, ['gen', 'text.ts', '--out', 'generated'], { cwd });
  assert.equal(code, 0, stderr);
  await assertRuns(test, cwd);
});
