import { type FSWatcher, statSync, watch } from 'node:fs';
import { dirname, resolve } from 'node:path';
import type { GenerateOptions, Plan } from '../codegen/generate.js';
import { apply } from '../codegen/output.js';
import { formatProblem, GenerationError, shortPath } from '../codegen/problems.js';
import { importOptional } from '../transport/optional.js';
import { type Command, Exit, parse, UsageError } from './command.js';

// An editor saves in several steps.
const SETTLE_MS = 50;

function report(
  { groups, changes, breaks, warnings }: Plan,
  { out, acceptBreaking }: GenerateOptions,
  check: boolean,
): Exit {
  for (const line of new Set(warnings.map((warning) => formatProblem(warning, 'warning'))))
    console.error(line);
  for (const reason of breaks) {
    const message = `${acceptBreaking ? 'accepted a change that breaks' : 'this change would break'} deployed clients: ${reason}`;
    console.error(formatProblem({ message }, check ? 'error' : 'warning'));
  }
  if (breaks.length > 0 && !acceptBreaking)
    console.error('Undo that, or run once with --accept-breaking. Until then --check fails.');
  if (!check) {
    apply(changes);
    console.log(`${changes.size === 0 ? 'Up to date' : 'Generated'}: ${groups.join(', ')} in ${out}`);
    return Exit.OK;
  }
  for (const path of changes.keys()) console.error(`error: ${shortPath(path)} is stale`);
  if (changes.size > 0) console.error('Run the same command without --check.');
  if (changes.size + breaks.length > 0) return Exit.FAILURE;
  console.log(`Up to date: ${groups.join(', ')} in ${out}`);
  return Exit.OK;
}

/** Watches folders rather than files, because many editors replace a file to save it. */
function keepGenerating(
  inputs: readonly string[],
  out: string,
  generate: (onRead: (paths: readonly string[]) => void) => void,
): void {
  const watchers = new Map<string, FSWatcher>();
  let timer: NodeJS.Timeout | undefined;
  function follow(folder: string, recursive: boolean): void {
    if (watchers.has(folder) || statSync(folder, { throwIfNoEntry: false }) === undefined) return;
    const watcher = watch(folder, { recursive }, (_event, name) => {
      const path = resolve(folder, name ?? 'unknown.ts');
      if (!/\.([cm]?tsx?|json)$/.test(path) || dirname(dirname(path)) === out) return;
      clearTimeout(timer);
      timer = setTimeout(run, SETTLE_MS);
    });
    watchers.set(
      folder,
      watcher.on('error', () => watchers.delete(folder)),
    );
  }
  const run = (): void => generate((paths) => paths.forEach((path) => follow(dirname(path), false)));
  for (const input of inputs) {
    const isFolder = statSync(input, { throwIfNoEntry: false })?.isDirectory() === true;
    follow(resolve(isFolder ? input : dirname(input)), isFolder);
  }
  run();
  console.log('Watching for changes');
}

export const gen: Command = {
  summary: 'generate contracts, server modules and clients from TypeScript',
  help: `Usage: shardrpc gen FILES... --out DIR [options]

FILES are TypeScript files, folders or globs. What is marked with /** @rpc GROUP */ in them is written to DIR/GROUP.

  -o, --out DIR        where to write
      --tsconfig FILE  in place of the nearest tsconfig.json
      --check          write nothing, and fail if the output is stale or a change would break deployed clients
      --accept-breaking  record such changes as intended
      --watch          generate again after each change
      --package NAME   also write a client library, ready for npm pack, to DIR/package. NAME may end in @VERSION
      --fbs            also write each group's FlatBuffers schema`,

  async run(args) {
    const flag = { type: 'boolean', default: false } as const;
    const text = { type: 'string' } as const;
    const { values, positionals: inputs } = parse(args, {
      out: { ...text, short: 'o' },
      tsconfig: text,
      package: text,
      check: flag,
      watch: flag,
      fbs: flag,
      'accept-breaking': flag,
    });
    const { out, tsconfig, fbs, check, 'accept-breaking': acceptBreaking } = values;
    if (inputs.length === 0 || !out)
      throw new UsageError(
        inputs.length === 0 ? 'Name at least one file' : 'Say where to write, with --out DIR',
      );
    if ([check, values.watch, acceptBreaking].filter(Boolean).length > 1)
      throw new UsageError('Use only one of --check, --watch and --accept-breaking');
    await importOptional('shardrpc gen', 'ts-morph');
    const { plan } = await import('../codegen/generate.js');
    const generate = (onRead?: GenerateOptions['onRead']): Exit => {
      const options = { inputs, out, tsconfig, fbs, acceptBreaking, packageName: values.package, onRead };
      try {
        return report(plan(options), options, check);
      } catch (error) {
        if (!(error instanceof GenerationError)) throw error;
        console.error(`${error.message}\nNothing was written.`);
        return Exit.FAILURE;
      }
    };
    if (!values.watch) return generate();
    keepGenerating(inputs, resolve(out), generate);
    return Exit.OK;
  },
};
