/** The record of what a group has put on the wire, which keeps its positions and finds the changes that break clients. */
import { findMismatch } from '../contract/compatibility.js';
import { messageOf, quote } from '../contract/errors.js';
import type { Literal } from '../contract/shape.js';
import { describe, type Signature, type TypeNode } from '../contract/signature.js';
import type { Group, Member, MethodModel, TypeModel } from './model.js';
import { fail, shortPath } from './problems.js';
import { methodOf } from './runtime.js';

export const LOCK_FILE = 'wire.lock.json';
const VERSION = 1;

/** What the clients of one generation know of a method. */
interface Wire {
  readonly signature: Signature;
  /** The members of each TypeScript enum, by its index among the signature's types, which have only the values. */
  readonly labels?: Readonly<Record<number, readonly [string, Literal][] | undefined>>;
}

interface LockedMethod extends Wire {
  readonly proc?: number;
  readonly idempotent?: true;
  /** Generations that had something optional which is gone. Its position must not come back as another type. */
  readonly earlier?: readonly Wire[];
}

export interface LockedMount {
  /** The export of `contract`, and the module to mount it from, without an extension. */
  readonly contract: string;
  readonly module: string;
  readonly shards?: number;
  readonly stateful?: true;
}

export interface Lock {
  readonly version: typeof VERSION;
  readonly mounts: readonly LockedMount[];
  /** By service and method. A method whose change is not yet accepted keeps what deployed clients know. */
  readonly methods: Readonly<Record<string, LockedMethod | undefined>>;
}

const isObject = (value: unknown): boolean =>
  typeof value === 'object' && value !== null && !Array.isArray(value);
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
  const isMount = (mount: LockedMount): boolean =>
    isObject(mount) && isText(mount.contract) && isText(mount.module);
  if (lock.version !== VERSION || !isListOf(lock.mounts, isMount) || !isObject(lock.methods))
    damaged('it is not a lock file');
  for (const [label, locked] of Object.entries(lock.methods))
    if (!isWire(locked!) || !isListOf(locked!.earlier ?? [], isWire))
      damaged(`the entry of ${label} is damaged`);
  return lock;
}

/** A line per method, so that a change to one shows as that in a diff. */
export function formatLock({ version, mounts, methods }: Lock): string {
  const lines = Object.entries(methods).map(
    ([label, locked]) => `    ${JSON.stringify(label)}: ${JSON.stringify(locked)}`,
  );
  const text = `{\n  "version": ${version},\n  "mounts": ${JSON.stringify(mounts)},\n  "methods": {\n${lines.join(',\n')}\n  }\n}\n`;
  return text.replaceAll('\uFFFD', '\\ufffd');
}

/** A type of a method, and the node that is in its place in a signature. */
interface Pair {
  readonly type: TypeModel;
  readonly node: TypeNode;
  readonly index: number;
  readonly path: string;
  /** The signature's, to which the node's indexes refer. */
  readonly nodes: readonly TypeNode[];
}

/** It goes by place and not by the names of types, so renaming or moving an interface changes nothing. */
function pairsOf({ params, result }: MethodModel, { signature }: Wire): Pair[] {
  const nodes = signature.types;
  const pairs: Pair[] = [];
  const seen = new Map<TypeModel, Set<number>>();
  function visit(type: TypeModel, index: number | undefined, path: string): void {
    const indexes = seen.get(type) ?? new Set();
    if (index === undefined || indexes.has(index)) return;
    seen.set(type, indexes.add(index));
    if (type.kind === 'alias') return visit(type.type, index, path);
    const node = nodes[index];
    if (type.kind !== node.kind) return;
    pairs.push({ type, node, index, path, nodes });
    const { of = [], names = [] } = node;
    if ('item' in type) visit(type.item, of[0], path);
    if ('items' in type) type.items.forEach((item, at) => visit(item, of[at], `${path}[${at}]`));
    if ('members' in type)
      for (const { name, type: part } of type.members)
        visit(part, of[names.indexOf(name)], `${path}.${name}`);
    if (type.kind === 'callback') {
      type.params.forEach((param, at) => visit(param.type, nodes[of[0]]?.of?.[at], `${path}(${param.name})`));
      visit(type.result, of[1], `${path}()`);
    }
  }
  params.forEach(({ name, type }, at) => visit(type, signature.args[at], `argument ${name}`));
  visit(result, signature.result, 'the result');
  return pairs;
}

function generationsOf({ signature, labels, earlier = [] }: LockedMethod): Wire[] {
  return [{ signature, labels }, ...earlier];
}

/** An optional field that is gone keeps its position, so those after it keep theirs. */
function canRetire({ node, nodes }: Pair, at: number): boolean {
  return node.kind === 'struct' && ['optional', 'retired'].includes(nodes[node.of![at]].kind);
}

/** Gives each member its recorded position, and puts new ones last. */
function arrange(pairs: readonly Pair[]): void {
  // Where a type has several records, as when two interfaces become one, only the longest can agree with them all.
  const sizeOf = (pair: Pair | undefined): number => (pair?.node.names ?? pair?.node.values)?.length ?? 0;
  const longest = new Map<TypeModel, Pair>();
  for (const pair of pairs) if (sizeOf(pair) > sizeOf(longest.get(pair.type))) longest.set(pair.type, pair);
  for (const [type, pair] of longest) {
    const { names = [], values = [] } = pair.node;
    if (type.kind === 'enum')
      type.values = [...new Set([...values.filter((value) => type.values.includes(value)), ...type.values])];
    if (!('members' in type)) continue;
    const holder: { members: Member[] } = type;
    const kept = names.flatMap(
      (name, at): Member | [] =>
        holder.members.find((member) => member.name === name) ??
        (canRetire(pair, at) ? { name, type: { kind: 'retired' } } : []),
    );
    // Through an object, as in `t.struct`, which puts names such as '7' first.
    const byName = Object.fromEntries([...kept, ...holder.members].map((member) => [member.name, member]));
    holder.members = Object.values(byName);
  }
}

/** What a comparison of signatures lets pass, though a deployed client would fail or be misunderstood. */
function lossIn(pair: Pair, { labels }: Wire): string | undefined {
  const { type, node, index, path } = pair;
  if ('members' in type) {
    const lost = node.names?.find(
      (name, at) => !canRetire(pair, at) && !type.members.some((member) => member.name === name),
    );
    if (lost !== undefined)
      return `${path} no longer has the ${type.kind === 'struct' ? 'field' : 'variant'} ${quote(lost)}`;
  }
  if (type.kind !== 'enum') return undefined;
  const lost = node.values?.find((value) => !type.values.includes(value));
  if (lost !== undefined) return `${path} no longer has the value ${JSON.stringify(lost)}`;
  const present = new Map(type.labels);
  for (const [label, value] of labels?.[index] ?? []) {
    if (!present.has(label) || present.get(label) === value) continue;
    return `${label} of ${path} is ${JSON.stringify(present.get(label))} now and ${JSON.stringify(value)} in deployed clients`;
  }
  return undefined;
}

/** Why a client that was generated from `before` would stop working. */
function breakOf(model: MethodModel, now: LockedMethod, before: LockedMethod): string | undefined {
  for (const wire of generationsOf(before)) {
    const reason =
      pairsOf(model, wire)
        .map((pair) => lossIn(pair, wire))
        .find((loss) => loss !== undefined) ??
      findMismatch(methodOf(model), JSON.stringify(wire.signature))
        ?.replaceAll('for the handler', 'now')
        .replaceAll('for the caller', 'in deployed clients');
    if (reason !== undefined) return reason;
  }
  if (before.proc !== undefined && before.proc !== now.proc) return `its proc was ${before.proc}`;
  if (before.idempotent && !now.idempotent) return 'it is no longer idempotent, and they may run it twice';
  return undefined;
}

/** Whether `wire` knows the type of an argument, an item or a field that the method no longer has. */
function knowsMore(model: MethodModel, wire: Wire): boolean {
  return (
    wire.signature.args.length > model.params.length ||
    pairsOf(model, wire).some(({ type, node: { of = [] }, nodes }) => {
      if (type.kind === 'tuple') return of.length > type.items.length;
      if (type.kind === 'callback') return (nodes[of[0]].of ?? []).length > type.params.length;
      if (type.kind !== 'struct') return false;
      return of.some(
        (part, at) => nodes[part].kind !== 'retired' && type.members[at]?.type.kind === 'retired',
      );
    })
  );
}

function recordOf(model: MethodModel): LockedMethod {
  const { proc, idempotent, readonly } = model.options;
  const { signature } = describe(methodOf(model));
  const labels = pairsOf(model, { signature }).flatMap(({ type, index }) =>
    type.kind === 'enum' && type.labels !== undefined ? [[index, type.labels] as const] : [],
  );
  return {
    proc,
    idempotent: idempotent ?? readonly,
    signature,
    labels: labels.length > 0 ? Object.fromEntries(labels) : undefined,
  };
}

/** Puts a group's members in their recorded positions. Returns the record to keep, and what would break old clients. */
export function reconcile(
  group: Group,
  old: Lock['methods'],
  accept: boolean,
): { methods: Lock['methods']; breaks: string[] } {
  const models = new Map<string, MethodModel>();
  for (const { serviceName, methods } of group.services)
    for (const model of methods) models.set(`${serviceName}.${model.name}`, model);
  const labels = [...new Set([...models.keys(), ...Object.keys(old)])].sort();
  const entries = labels.map((label) => ({ label, model: models.get(label), before: old[label] }));
  arrange(
    entries.flatMap(({ model, before }) =>
      model && before ? generationsOf(before).flatMap((wire) => pairsOf(model, wire)) : [],
    ),
  );

  const methods = new Map<string, LockedMethod>();
  const breaks: string[] = [];
  for (const { label, model, before } of entries) {
    const now = model && recordOf(model);
    const reason = before && (model && now ? breakOf(model, now, before) : 'it is gone');
    if (before && reason !== undefined) {
      breaks.push(`${label}: ${reason}`);
      const kept = accept ? now : before;
      if (kept !== undefined) methods.set(label, kept);
    } else if (model && now) {
      const earlier = before ? generationsOf(before).filter((wire) => knowsMore(model, wire)) : [];
      methods.set(label, earlier.length > 0 ? { ...now, earlier } : now);
    }
  }
  return { methods: Object.fromEntries(methods), breaks };
}

export function lockOf(mounts: readonly LockedMount[], methods: Lock['methods']): Lock {
  return { version: VERSION, mounts, methods };
}
