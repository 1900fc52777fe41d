import assert from 'node:assert/strict';
import { existsSync, renameSync, rmSync } from 'node:fs';
import { test } from 'node:test';
import { until } from '../support/harness.js';
import { startNode } from '../support/programs.js';
import { FULL_ONLY } from '../support/scale.js';
import { CLI, marked, newProject } from './lock-support.js';

async function watching(context, project, input, out) {
  const program = startNode(context, [CLI, 'gen', project.path(input), '-o', project.path(out), '--watch']);
  await program.says(/Watching for changes/);
  const contract = `${out}/g/contract.ts`;
  const generates = (text) =>
    until(() => {
      assert(!program.ended, program.stderr);
      return existsSync(project.path(contract)) && project.read(contract).includes(text);
    }, 120_000);
  return { program, generates };
}

test('--watch follows replaced files and folders, and outlives an error', async (context) => {
  const project = newProject(context);
  project.write('src/api.ts', marked('g', 'first(): void'));
  // The sources are inside the output folder.
  const { program, generates } = await watching(context, project, 'src', '.');
  await generates('first');

  project.write('src/api.tmp', marked('g', 'first(a: any): void'));
  renameSync(project.path('src/api.tmp'), project.path('src/api.ts'));
  await until(() => /is any[^]*Nothing was written/.test(program.stderr), 120_000);
  project.write('src/api.ts', marked('g', 'second(): void'));
  await generates('second');

  rmSync(project.path('src'), { recursive: true });
  project.write('src/api.ts', marked('g', 'third(): void'));
  await generates('third');
  project.write('src/api.ts', marked('g', 'fourth(): void'));
  await generates('fourth');
  program.child.kill();
  await program.exit;
});

test(
  '--watch follows an import that is broken at the start, and new folders under a glob',
  FULL_ONLY,
  async (context) => {
    const project = newProject(context);
    project.write('types/user.ts', 'export interface User {');
    project.write(
      'src/api.ts',
      `import type { User } from '../types/user.js';\n${marked('g', 'f(a: User): void')}`,
    );
    const { program, generates } = await watching(context, project, 'src/**/*.ts', 'out');
    project.write('types/user.ts', 'export interface User { mended: string }');
    await generates('mended');
    project.write('src/a/b/more.ts', marked('g', 'deeper(): void'));
    await generates('deeper');
    program.child.kill();
    await program.exit;
  },
);
