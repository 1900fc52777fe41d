/** Runs a task again after each change to its sources, for `gen --watch` and `serve --watch`. */
import { existsSync, type FSWatcher, readdirSync, statSync, watch } from 'node:fs';
import { dirname, join, resolve, sep } from 'node:path';
import { type Changes, readText } from '../codegen/output.js';
import { GenerationError } from '../codegen/problems.js';
import { messageOf } from '../contract/errors.js';

// An editor saves in several steps.
const SETTLE_MS = 50;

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

export function explain(error: unknown): void {
  console.error(
    error instanceof GenerationError
      ? `${error.message}\nNothing was written.`
      : `error: ${messageOf(error)}`,
  );
}

/**
 * Watches folders rather than files, because many editors replace a file to save it. It watches each by itself,
 * because Node's recursive watch loses such files on Linux, and anew for each run, because git replaces folders.
 */
export class Watcher {
  private watchers = new Map<string, FSWatcher>();
  private readonly sources = new Set<string>();
  private written: Changes = new Map();
  private timer: NodeJS.Timeout | undefined;

  /**
   * @param sourceName Matches the files that may matter, in a folder that is followed.
   * @param task Says what to follow, and returns what it wrote, which is no reason for another run.
   */
  constructor(
    private readonly sourceName: RegExp,
    private readonly task: (watcher: Watcher) => Changes,
  ) {}

  run(): void {
    const previous = this.watchers;
    this.watchers = new Map();
    try {
      this.followFiles([...this.sources]);
      this.written = this.task(this);
    } catch (error) {
      if (error instanceof GenerationError)
        this.followFiles(error.problems.flatMap(({ place }) => place?.file ?? []));
      explain(error);
    }
    for (const watcher of previous.values()) watcher.close();
  }

  /** Runs the task soon. */
  schedule(): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.run(), SETTLE_MS);
  }

  /** Follows files, folders or globs, until the next run. */
  followInputs(inputs: readonly string[]): void {
    for (const folder of inputs.flatMap(foldersOf)) this.follow(folder);
  }

  /** Follows files for good. */
  followFiles(paths: readonly string[]): void {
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
      if (this.sourceName.test(path)) return true;
      if ([...this.written.keys()].some((each) => each.startsWith(path + sep))) return false;
      return this.watchers.has(path) || isFolder(path);
    } catch {
      // It changed while it was looked at.
      return true;
    }
  }
}
