import { existsSync, type FSWatcher, readdirSync, statSync, watch } from 'node:fs';
import { dirname, join, resolve, sep } from 'node:path';
import { messageOf } from '../contract/errors.js';
import { recordCommand } from '../codegen/command.js';
import type { GenerateOptions, Plan } from '../codegen/generate.js';
import { apply, type Changes, readText } from '../codegen/output.js';
import { formatProblem, GenerationError, shortPath } from '../codegen/problems.js';
import { importOptional } from '../transport/optional.js';
import { type Command, Exit, parse, UsageError } from './command.js';

// An editor saves in several steps.
const SETTLE_MS = 50;

function report({ groups, changes, breaks, warnings }: Plan, options: GenerateOptions, check: boolean): Exit {
  const { out, acceptBreaking } = options;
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

const isFolder = (path: string): boolean => existsSync(path) && statSync(path).isDirectory();

function nearestFolder(path: string): string {
  return isFolder(path) || path === dirname(path) ? path : nearestFolder(dirname(path));
}

function foldersUnder(folder: string): string[] {
  const inner = readdirSync(folder, { withFileTypes: true }).filter(
    (entry) => entry.isDirectory() && entry.name !== 'node_modules' && !entry.name.startsWith('.'),
  );
  return [folder, ...inner.flatMap(({ name }) => foldersUnder(join(folder, name)))];
}

/** Where a file that matches an input may appear. */
function foldersOf(input: string): string[] {
  const root = nearestFolder(resolve(input));
  const isDeep = isFolder(input) || (!existsSync(input) && /[*?{[]/.test(dirname(input)));
  return isDeep ? foldersUnder(root) : [root];
}

/**
 * Watches folders rather than files, because many editors replace a file to save it. It watches each by itself,
 * because Node's recursive watch loses such files on Linux, and anew for each run, because git replaces folders.
 */
class Watcher {
  private watchers = new Map<string, FSWatcher>();
  private readonly sources = new Set<string>();
  private written: Changes = new Map();
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly inputs: readonly string[],
    private readonly generate: (onRead: (paths: readonly string[]) => void) => Changes,
  ) {}

  run(): void {
    const previous = this.watchers;
    this.watchers = new Map();
    try {
      this.read([...this.sources]);
      for (const folder of this.inputs.flatMap(foldersOf)) this.follow(folder);
      this.written = this.generate((paths) => this.read(paths));
    } catch (error) {
      if (error instanceof GenerationError)
        this.read(error.problems.flatMap(({ place }) => place?.file ?? []));
      explain(error);
    }
    for (const watcher of previous.values()) watcher.close();
  }

  private read(paths: readonly string[]): void {
    for (const path of paths) {
      this.sources.add(path);
      this.follow(nearestFolder(dirname(resolve(path))));
    }
  }

  private follow(folder: string): void {
    if (this.watchers.has(folder)) return;
    const watcher = watch(folder, (_event, name) => {
      if (name === null || this.matters(join(folder, name))) this.schedule();
    });
    this.watchers.set(
      folder,
      watcher.on('error', () => this.schedule()),
    );
  }

  private matters(path: string): boolean {
    try {
      if (this.written.has(path)) return readText(path) !== this.written.get(path);
      if (/\.([cm]?tsx?|json)$/.test(path)) return true;
      if ([...this.written.keys()].some((each) => each.startsWith(path + sep))) return false;
      return this.watchers.has(path) || isFolder(path);
    } catch {
      // It changed while it was looked at.
      return true;
    }
  }

  private schedule(): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.run(), SETTLE_MS);
  }
}

function explain(error: unknown): void {
  console.error(
    error instanceof GenerationError
      ? `${error.message}\nNothing was written.`
      : `error: ${messageOf(error)}`,
  );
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
    await importOptional('shardrpc gen', 'ts-morph');
    const { plan } = await import('../codegen/generate.js');
    const options = { inputs, out, tsconfig, fbs, openapi, acceptBreaking, packageName: values.package };
    if (values.watch) {
      new Watcher(inputs, (onRead) => {
        const planned = plan({ ...options, onRead });
        report(planned, options, false);
        return planned.changes;
      }).run();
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
