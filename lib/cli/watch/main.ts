/** `serve --watch`. This process generates and watches, and runs none of the user's code: each server is a child. */
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import type { Changes } from '../../codegen/output.js';
import { Exit } from '../command.js';
import { generateUnder, loadPlanner } from '../gen.js';
import { onStopSignal } from '../loaded-server.js';
import type { ServeFlags } from '../serve-flags.js';
import { explain, Watcher } from '../watcher.js';
import { generationsOf } from './generation.js';
import { Restarter } from './restarter.js';

const SOURCE_NAME = /\.([cm]?[jt]sx?|json)$/;

/** The folder of the nearest `package.json`, or else the path's own. */
function projectOf(path: string): string {
  for (let folder = resolve(path); folder !== dirname(folder); folder = dirname(folder))
    if (existsSync(join(folder, 'package.json'))) return folder;
  return dirname(resolve(path));
}

/** Following may fail, as at the system's limit on watched folders, and the server goes on all the same. */
function explaining(follow: () => void): void {
  try {
    follow();
  } catch (error) {
    explain(error);
  }
}

/** @param args The command line that gave the flags. */
export async function watchAndServe(flags: ServeFlags, args: string[]): Promise<void> {
  const plan = generationsOf(flags).length > 0 ? await loadPlanner('Generating under --watch') : undefined;
  const named = [...flags.paths, ...(flags.config === undefined ? [] : [flags.config])];
  const scratchFolder = mkdtempSync(join(tmpdir(), 'shardrpc-'));
  process.on('exit', () => rmSync(scratchFolder, { recursive: true, force: true }));

  const restarter = await Restarter.open(
    flags,
    { args, scratchFolder },
    {
      onImport(path, hasChanged) {
        explaining(() => watcher.followFiles([path]));
        if (hasChanged) watcher.schedule();
      },
      // A file that is missing, or does not parse, was never reported, so the mend may come anywhere.
      onFailure: () => explaining(() => watcher.followInputs([...new Set(named.map(projectOf))])),
    },
  );
  const watcher: Watcher = new Watcher(SOURCE_NAME, (): Changes => {
    const changes = new Map(
      plan && generationsOf(flags).flatMap((options) => [...generateUnder(watcher, plan, options)]),
    );
    if (changes.size > 0 || !restarter.isUpToDate) restarter.restart();
    return changes;
  });
  onStopSignal(() => void restarter.close().then(() => process.exit(Exit.OK)));
  if (flags.tlsFiles.cert !== undefined) process.on('SIGHUP', () => restarter.renewCertificate());
  watcher.followFiles(named);
  watcher.run();
  console.log('Watching for changes');
}
