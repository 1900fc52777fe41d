import { messageOf, quote } from '../contract/errors.js';
import type { Snapshot, StoreAdmin } from '../state/admin/admin.js';
import { type Command, Exit, parse, UsageError } from './command.js';
import { Progress } from './progress.js';
import { backUp, exportTo, importFrom } from './state-transfers.js';
import { deadLetterLines, keyLines, linesOfKey } from './state-views.js';
import { adminAt, isUrl } from './store-location.js';
import { printable, printLines } from './terminal.js';

interface Flags {
  readonly prefix?: string | undefined;
  readonly limit?: string | undefined;
  readonly all?: boolean | undefined;
}

interface Action {
  /** Those in brackets may be left out. */
  readonly operands: readonly string[];
  readonly flags?: readonly string[];
  run(store: StoreAdmin, operands: string[], flags: Flags): Promise<unknown>;
}

/** An error would repeat a URL that is given in its place, password and all. */
function fileAt(path: string): string {
  if (isUrl(path)) throw new UsageError('FILE cannot be a URL. To copy one store to another, use backup');
  return path;
}

function wholeNumber(what: string, text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw new UsageError(`${what} must be a whole number, but got ${quote(text)}`);
}

async function* upTo(limit: number, lines: AsyncIterable<string>): AsyncIterable<string> {
  for await (const line of lines) {
    if (limit-- === 0) return;
    yield line;
  }
}

function print(
  store: StoreAdmin,
  flags: Flags,
  linesOf: (snapshot: Snapshot) => AsyncIterable<string>,
): Promise<boolean> {
  const limit = wholeNumber('--limit', flags.limit) ?? Infinity;
  return store.read((snapshot) => printLines(upTo(limit, linesOf(snapshot))));
}

function removal(action: 'retry' | 'drop', participle: string): Action {
  return {
    operands: ['[ID]'],
    flags: ['all'],
    async run(store, [text], { all = false }) {
      const id = wholeNumber('The id of a dead letter', text);
      if (all === (id !== undefined))
        throw new UsageError(`${action} takes either the id of a dead letter or --all`);
      const progress = new Progress((count) => `Dead letters ${participle}: ${count}`);
      try {
        for await (const count of store.removeDeadLetters(action, id)) {
          if (count === 0 && !all) throw new Error(`There is no dead letter ${id}`);
          progress.add(count);
        }
      } finally {
        progress.clear();
      }
      console.error(progress.summary);
    },
  };
}

const ACTIONS: Record<string, Action> = {
  keys: {
    operands: ['[SERVICE]'],
    flags: ['prefix', 'limit'],
    run: (store, [service], flags) =>
      print(store, flags, (snapshot) => keyLines(snapshot, service, flags.prefix ?? '')),
  },
  show: {
    operands: ['SERVICE', 'KEY'],
    run: (store, [service, key], flags) =>
      print(store, flags, (snapshot) => linesOfKey(snapshot, { service, key })),
  },
  'dead-letters': {
    operands: [],
    flags: ['limit'],
    run: (store, _, flags) => print(store, flags, deadLetterLines),
  },
  retry: removal('retry', 'retried'),
  drop: removal('drop', 'dropped'),
  backup: { operands: ['COPY'], run: (store, [copy]) => backUp(store, adminAt(copy)) },
  export: { operands: ['[FILE]'], run: (store, [path = '-']) => exportTo(store, fileAt(path)) },
  import: { operands: ['FILE'], run: (store, [path]) => importFrom(store, fileAt(path)) },
};

function actionOf(name: string | undefined, given: number, flags: Flags): Action {
  const names = Object.keys(ACTIONS).join(', ');
  if (name === undefined || isUrl(name)) throw new UsageError(`Name a store, and say what to do: ${names}`);
  if (!Object.hasOwn(ACTIONS, name))
    throw new UsageError(`There is no ${quote(name)}. After the store comes one of: ${names}`);
  const action = ACTIONS[name];
  const { operands } = action;
  if (given > operands.length || given < operands.filter((each) => !each.startsWith('[')).length)
    throw new UsageError(`${name} takes ${operands.join(' ') || 'no arguments'}`);
  const stray = Object.keys(flags).find((flag) => !action.flags?.includes(flag));
  if (stray !== undefined) throw new UsageError(`${name} does not take --${stray}`);
  return action;
}

export const state: Command = {
  summary: 'inspect, back up, export and import the store of stateful services',
  help: `Usage: shardrpc state STORE ACTION [arguments]

STORE is the path of a SQLite store, or a URL such as postgres://user@host/database?schema=shardrpc.
Its password may be in PGPASSWORD. All actions but import work while a server has the store.

  keys [SERVICE]     print a line of JSON for each key
      --prefix TEXT  only the keys that start with this
      --limit N      at most this many. Also for dead-letters
  show SERVICE KEY   print a key's state, rows, timers and pending messages as JSON
  dead-letters       print a line of JSON for each message that was given up
  retry ID|--all     make messages of dead letters again
  drop ID|--all      delete dead letters
  backup COPY        copy the store, as it is at one moment, to a new store of either kind
  export [FILE]      write all of it as JSON lines, to a new file or to standard output
  import FILE|-      make STORE, which must not exist, from an export`,

  async run(args) {
    const text = { type: 'string' } as const;
    try {
      const { values, positionals } = parse(args, { prefix: text, limit: text, all: { type: 'boolean' } });
      const [location, name, ...operands] = positionals;
      await actionOf(name, operands.length, values).run(adminAt(location), operands, values);
      return Exit.OK;
    } catch (cause) {
      // An error may quote a key, or a line of a file.
      throw new (cause instanceof UsageError ? UsageError : Error)(printable(messageOf(cause)), { cause });
    }
  },
};
