import { recordCommand } from '../codegen/command.js';
import type { GenerateOptions, Plan } from '../codegen/generate.js';
import { apply, type Changes } from '../codegen/output.js';
import { formatProblem, shortPath } from '../codegen/problems.js';
import { importOptional } from '../transport/optional.js';
import { type Command, Exit, parse, UsageError } from './command.js';
import { explain, Watcher } from './watcher.js';

function report(planned: Plan, options: GenerateOptions, check: boolean): Exit {
  const { groups, changes, warnings } = planned;
  const breaks = [
    ...planned.breaks.map((reason) => `deployed clients: ${reason}`),
    ...planned.storeBreaks.map(
      (reason) => `what is stored, unless its @rpcState has a new version and migrate: ${reason}`,
    ),
  ];
  const { out, acceptBreaking } = options;
  for (const line of new Set(warnings.map((warning) => formatProblem(warning, 'warning'))))
    console.error(line);
  for (const reason of breaks) {
    const message = `${acceptBreaking ? 'accepted a change that breaks' : 'this change would break'} ${reason}`;
    console.error(formatProblem({ message }, check ? 'error' : 'warning'));
  }
  if (breaks.length > 0 && !acceptBreaking)
    console.error('Undo that, or run once with --accept-breaking. Until then --check fails.');
  if (!check) {
    apply(changes);
    recordCommand(options);
    console.log(`${changes.size === 0 ? 'Up to date' : 'Generated'}: ${groups.join(', ')} in ${out}`);
    return Exit.OK;
  }
  for (const path of changes.keys()) console.error(`error: ${shortPath(path)} is stale`);
  if (changes.size > 0) console.error('Run the same command without --check.');
  if (changes.size + breaks.length > 0) return Exit.FAILURE;
  console.log(`Up to date: ${groups.join(', ')} in ${out}`);
  return Exit.OK;
}

export type Planner = (options: GenerateOptions) => Plan;

/** @param purpose What needs ts-morph, for the error if that is missing. */
export async function loadPlanner(purpose: string): Promise<Planner> {
  await importOptional(purpose, 'ts-morph');
  return (await import('../codegen/generate.js')).plan;
}

/** Generates once, and has the watcher follow all that the result depends on. */
export function generateUnder(watcher: Watcher, plan: Planner, options: GenerateOptions): Changes {
  watcher.followInputs(options.inputs);
  const planned = plan({ ...options, onRead: (paths) => watcher.followFiles(paths) });
  report(planned, options, false);
  return planned.changes;
}

export const gen: Command = {
  summary: 'generate contracts, server modules and clients from TypeScript',
  help: `Usage: shardrpc gen FILES... --out DIR [options]

FILES are TypeScript files, folders or globs. What is marked with /** @rpc GROUP */ in them is written to DIR/GROUP.

  -o, --out DIR          where to write
      --tsconfig FILE    in place of the nearest tsconfig.json
      --check            write nothing, and fail if the output is stale or a change would break deployed clients
      --accept-breaking  record such changes as intended
      --watch            generate again after each change
      --package NAME     also write a client library, ready for npm pack, to DIR/package. NAME may end in @VERSION
      --fbs              also write each group's FlatBuffers schema
      --openapi          also write each group's OpenAPI document`,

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
      openapi: flag,
      'accept-breaking': flag,
    });
    const { out, tsconfig, fbs, openapi, check, 'accept-breaking': acceptBreaking } = values;
    if (inputs.length === 0 || !out)
      throw new UsageError(
        inputs.length === 0 ? 'Name at least one file' : 'Say where to write, with --out DIR',
      );
    if ([check, values.watch, acceptBreaking].filter(Boolean).length > 1)
      throw new UsageError('Use only one of --check, --watch and --accept-breaking');
    const plan = await loadPlanner('shardrpc gen');
    const options = { inputs, out, tsconfig, fbs, openapi, acceptBreaking, packageName: values.package };
    if (values.watch) {
      new Watcher(/\.([cm]?tsx?|json)$/, (watcher) => generateUnder(watcher, plan, options)).run();
      console.log('Watching for changes');
      return Exit.OK;
    }
    try {
      return report(plan(options), options, check);
    } catch (error) {
      explain(error);
      return Exit.FAILURE;
    }
  },
};
