/** The record of what a group has put on the wire and in its store. */
import { isObject } from '../codec/objects.js';
import { messageOf } from '../contract/errors.js';
import type { Signature, TypeNode } from '../contract/signature.js';
import type { Labels } from './model.js';
import { fail, shortPath } from './problems.js';

export const LOCK_FILE = 'wire.lock.json';
const VERSION = 1;
/** Rises when the generator reads the same TypeScript in a way that programs which use its output would notice. */
export const EDITION = 2;

/** What the clients of one generation know of a method. */
export interface Wire {
  readonly signature: Signature;
  /** The members of each TypeScript enum, by its index among the signature's types, which have only the values. */
  readonly labels?: Readonly<Record<number, Labels | undefined>>;
}

export interface LockedMethod extends Wire {
  readonly proc?: number;
  readonly idempotent?: true;
  readonly internal?: true;
  /** Of a stored type, the `version` of its service. Defaults to 1. */
  readonly version?: number | undefined;
  /** Generations that had something optional which is gone. Its position must not come back as another type. */
  readonly earlier?: readonly Wire[];
}

export type LockedMethods = Readonly<Record<string, LockedMethod | undefined>>;

export interface LockedMount {
  /** The export of `contract`, and the module to mount it from, without an extension. */
  readonly contract: string;
  readonly module: string;
  readonly shards?: number;
  readonly stateful?: true;
}

export interface Lock {
  readonly version: typeof VERSION;
  /** Missing in the first. */
  readonly edition?: number | undefined;
  /** The names that its types had in the first edition, and still answer to. */
  readonly aliases?: readonly string[] | undefined;
  readonly mounts: readonly LockedMount[];
  /** By service and method. A method whose change is not yet accepted keeps what deployed clients know. */
  readonly methods: LockedMethods;
  /** The state and each table of its stateful services, each as the result of a method. */
  readonly stored?: LockedMethods | undefined;
}

const isListOf = <T>(list: readonly T[], isItem: (item: T) => boolean): boolean =>
  Array.isArray(list) && list.every(isItem);
const isText = (value: unknown): boolean => typeof value === 'string';

function isWire(wire: Wire): boolean {
  if (!isObject(wire) || !isObject(wire.signature)) return false;
  const { types, args, result, names = [] } = wire.signature;
  const { labels = {} } = wire;
  const isIndex = (index: number): boolean => Number.isInteger(index) && index >= 0 && index < types.length;
  const isNode = ({ kind, of = [], names = [], values = [] }: TypeNode): boolean =>
    isText(kind) &&
    isListOf(of, isIndex) &&
    isListOf(names, isText) &&
    Array.isArray(values) &&
    (!['struct', 'union'].includes(kind) || names.length === of.length);
  return (
    isListOf(types, (node) => isObject(node) && isNode(node)) &&
    isListOf(args, isIndex) &&
    isIndex(result) &&
    isListOf(names, isText) &&
    isObject(labels) &&
    Object.values(labels).every((members) => isListOf(members!, Array.isArray))
  );
}

export function parseLock(text: string, path: string): Lock {
  const damaged = (reason: string): never =>
    fail(
      `${shortPath(path)} cannot be read: ${reason}`,
      'Restore it from version control. Deleting it may move fields, which breaks deployed clients.',
    );
  // A name that was decoded wrongly would pass for a field that is gone.
  if (text.includes('\uFFFD')) damaged('it is not valid UTF-8');
  let lock: Lock;
  try {
    lock = JSON.parse(text) as Lock;
  } catch (error) {
    return damaged(/^<{7}/m.test(text) ? 'it has a merge conflict' : messageOf(error));
  }
  if (!isObject(lock) || !Number.isInteger(lock.version)) damaged('it has no version');
  if (lock.version > VERSION)
    fail(`${shortPath(path)} is of version ${lock.version}, from a newer shardrpc`, 'Update shardrpc.');
  if ((lock.edition ?? 0) > EDITION)
    fail(`${shortPath(path)} is of edition ${lock.edition}, from a newer shardrpc`, 'Update shardrpc.');
  const isMount = (mount: LockedMount): boolean =>
    isObject(mount) && isText(mount.contract) && isText(mount.module);
  const { version, edition = EDITION, aliases = [], mounts, methods, stored = {} } = lock;
  const hasLists = isListOf(mounts, isMount) && isListOf(aliases, isText);
  if (version !== VERSION || edition !== EDITION || !hasLists || !isObject(methods) || !isObject(stored))
    damaged('it is not a lock file');
  for (const [label, locked] of Object.entries({ ...methods, ...stored }))
    if (!isWire(locked!) || !isListOf(locked!.earlier ?? [], isWire))
      damaged(`the entry of ${label} is damaged`);
  return lock;
}

/** A line per method, so that a change to one shows as that in a diff. */
export function formatLock({ edition, aliases, mounts, methods, stored }: Omit<Lock, 'version'>): string {
  const table = (entries: LockedMethods): string => {
    const lines = Object.entries(entries).map(
      ([label, locked]) => `    ${JSON.stringify(label)}: ${JSON.stringify(locked)}`,
    );
    return `{\n${lines.join(',\n')}\n  }`;
  };
  const members = [
    `"version": ${VERSION}`,
    ...(edition === undefined ? [] : [`"edition": ${edition}`]),
    ...(aliases?.length ? [`"aliases": ${JSON.stringify(aliases)}`] : []),
    `"mounts": ${JSON.stringify(mounts)}`,
    `"methods": ${table(methods)}`,
    ...(Object.keys(stored ?? {}).length === 0 ? [] : [`"stored": ${table(stored!)}`]),
  ];
  return `{\n  ${members.join(',\n  ')}\n}\n`.replaceAll('\uFFFD', '\\ufffd');
}

export function generationsOf({ signature, labels, earlier = [] }: LockedMethod): Wire[] {
  return [{ signature, labels }, ...earlier];
}
