/** The record of how a folder was last generated, from which `serve --watch` generates it again. */
import { existsSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import type { GenerateOptions } from './generate.js';
import { apply, isGenerated, readText } from './output.js';
import { GENERATED } from './write/text.js';

// Not in the lock, which would then be stale for `--check` whenever the inputs are spelt another way.
const COMMAND_FILE = 'gen.json';

/** Its paths are relative to the file's folder. */
type Command = Pick<GenerateOptions, 'inputs' | 'tsconfig' | 'fbs' | 'openapi' | 'packageName'>;

/** Writes only if something has changed, and never over a file of the user's. */
export function recordCommand({ inputs, out, tsconfig, fbs, openapi, packageName }: GenerateOptions): void {
  const path = join(out, COMMAND_FILE);
  const from = (each: string): string => relative(out, each).replaceAll('\\', '/') || '.';
  const command: Command = {
    inputs: inputs.map(from),
    tsconfig: tsconfig && from(tsconfig),
    fbs: fbs || undefined,
    openapi: openapi || undefined,
    packageName,
  };
  const text = `${JSON.stringify({ '//': GENERATED, version: 1, ...command }, undefined, 2)}\n`;
  if (!existsSync(path) || (isGenerated(path) && readText(path) !== text)) apply(new Map([[path, text]]));
}

function commandIn(out: string): Command | undefined {
  const path = join(out, COMMAND_FILE);
  if (!isGenerated(path)) return undefined;
  try {
    const command = JSON.parse(readText(path)!) as Command & { version: unknown };
    return command.version === 1 && command.inputs.every((input) => typeof input === 'string')
      ? command
      : undefined;
  } catch {
    // The next run of gen replaces it.
    return undefined;
  }
}

/**
 * The options for `plan`, or `undefined` if there is no record that can be read: `shardrpc gen` then has to run once.
 * @param folder The `--out` of gen, or the folder of one of its groups.
 */
export function optionsFor(folder: string): GenerateOptions | undefined {
  for (const out of [resolve(folder), dirname(resolve(folder))]) {
    const command = commandIn(out);
    if (command === undefined) continue;
    const { inputs, tsconfig, fbs, openapi, packageName } = command;
    const paths = {
      inputs: inputs.map((each) => resolve(out, each)),
      tsconfig: tsconfig && resolve(out, tsconfig),
    };
    return { ...paths, out, fbs, openapi, packageName };
  }
  return undefined;
}
