/** The record of what a group has put on the wire, which keeps its positions and finds the changes that break clients. */
import { findMismatch } from '../contract/compatibility.js';
import { messageOf, quote } from '../contract/errors.js';
import { describe, type Signature, type TypeNode } from '../contract/signature.js';
import type { Definition, Group, Member, MethodModel, TypeModel } from './model.js';
import { fail, shortPath } from './problems.js';
import { methodOf } from './runtime.js';

export const LOCK_FILE = 'wire.lock.json';
const VERSION = 1;

interface LockedMethod {
  readonly proc?: number;
  readonly signature: Signature;
}

export interface LockedMount {
  /** The export of `contract`, and the module to mount it from, without an extension. */
  readonly contract: string;
  readonly module: string;
  readonly shards?: number;
}

export interface Lock {
  readonly version: typeof VERSION;
  readonly mounts: readonly LockedMount[];
  /** By service and method. A method whose change is not yet accepted keeps what deployed clients know. */
  readonly methods: Readonly<Record<string, LockedMethod | undefined>>;
}

export function parseLock(text: string, path: string): Lock {
  const advice =
    'Restore it from version control. Deleting it may move fields, which breaks deployed clients.';
  let lock: Lock;
  try {
    lock = JSON.parse(text.replace(/^\uFEFF/, '')) as Lock;
    if (lock.version > VERSION)
      fail(`${shortPath(path)} is of version ${lock.version}, from a newer shardrpc`, 'Update shardrpc.');
    const sound = Object.values(lock.methods).every(
      (each) => Array.isArray(each?.signature.types) && Array.isArray(each.signature.args),
    );
    if (lock.version !== VERSION || !Array.isArray(lock.mounts) || !sound)
      throw new TypeError('it is not a lock file');
  } catch (error) {
    if (error instanceof SyntaxError || error instanceof TypeError)
      fail(`${shortPath(path)} cannot be read: ${messageOf(error)}`, advice);
    throw error;
  }
  return lock;
}

/** A line per method, so that a change to one shows as that in a diff. */
export function formatLock({ version, mounts, methods }: Lock): string {
  const lines = Object.entries(methods).map(
    ([label, locked]) => `    ${JSON.stringify(label)}: ${JSON.stringify(locked)}`,
  );
  return `{\n  "version": ${version},\n  "mounts": ${JSON.stringify(mounts)},\n  "methods": {\n${lines.join(',\n')}\n  }\n}\n`;
}

/** As an object orders them, which is how `t.struct` and `t.union` will. */
function asKeys<M extends Member>(members: readonly M[]): M[] {
  return Object.values(Object.fromEntries(members.map((member) => [member.name, member])));
}

/**
 * Walks each method's types beside those that it had, and gives every member its old position. It goes by place
 * and not by name, so renaming or moving an interface changes nothing.
 */
class Arranger {
  private readonly arranged = new Set<Definition>();
  private seen = new Map<TypeModel, Set<TypeNode>>();
  private old: readonly TypeNode[] = [];
  private losses: string[] = [];

  /** Returns the values and variants that are gone, which a signature's comparison lets pass. */
  arrange({ params, result }: MethodModel, signature: Signature): string[] {
    this.seen = new Map();
    this.old = signature.types;
    this.losses = [];
    params.forEach(({ name, type }, at) => this.visit(type, signature.args[at], `argument ${name}`));
    this.visit(result, signature.result, 'the result');
    return this.losses;
  }

  private visit(type: TypeModel, index: number | undefined, path: string): void {
    const node = this.old[index ?? -1] as TypeNode | undefined;
    const seen = this.seen.get(type) ?? this.seen.set(type, new Set()).get(type)!;
    if (node === undefined || seen.has(node)) return;
    seen.add(node);
    if (type.kind === 'alias') return this.visit(type.type, index, path);
    if (type.kind !== node.kind) return;
    const { of = [], names = [], values = [] } = node;
    if ('item' in type) this.visit(type.item, of[0], path);
    if ('items' in type) type.items.forEach((item, at) => this.visit(item, of[at], `${path}[${at}]`));
    if (type.kind === 'callback') {
      type.params.forEach(({ name, type: param }, at) =>
        this.visit(param, this.old[of[0]]?.of?.[at], `${path}(${name})`),
      );
      this.visit(type.result, of[1], `${path}()`);
    } else if (type.kind === 'enum') {
      for (const value of values)
        if (!type.values.includes(value))
          this.losses.push(`${path} no longer has the value ${JSON.stringify(value)}`);
      if (this.isFirst(type))
        type.values = [
          ...new Set([...values.filter((value) => type.values.includes(value)), ...type.values]),
        ];
    } else if ('members' in type) {
      const first = this.isFirst(type);
      const kept = names.flatMap((name, at): Member[] => {
        const member = (type.members as Member[]).find((each) => each.name === name);
        if (member !== undefined) return [member];
        // An optional field that is gone keeps its position, so those after it keep theirs.
        if (type.kind === 'struct' && ['optional', 'retired'].includes(this.old[of[at]]?.kind))
          return [{ name, type: { kind: 'retired' } }];
        this.losses.push(
          `${path} no longer has the ${type.kind === 'struct' ? 'field' : 'variant'} ${quote(name)}`,
        );
        return [];
      });
      if (first) (type as { members: Member[] }).members = asKeys([...kept, ...type.members]);
      for (const { name, type: part } of type.members)
        this.visit(part, of[names.indexOf(name)], `${path}.${name}`);
    }
  }

  private isFirst(definition: Definition): boolean {
    return !this.arranged.has(definition) && this.arranged.add(definition).size > 0;
  }
}

/** Puts a group's members in their recorded positions. Returns the record to keep, and what would break old clients. */
export function reconcile(
  group: Group,
  old: Lock['methods'],
  accept: boolean,
): { methods: Lock['methods']; breaks: string[] } {
  const current = new Map<string, MethodModel>(
    group.services.flatMap(({ serviceName, methods }) =>
      methods.map((each) => [`${serviceName}.${each.name}`, each] as const),
    ),
  );
  const recorded = new Map(Object.entries(old) as [string, LockedMethod][]);
  const arranger = new Arranger();
  const losses = new Map(
    [...recorded].map(([label, { signature }]) => [
      label,
      current.has(label) ? arranger.arrange(current.get(label)!, signature) : [],
    ]),
  );
  const methods: [string, LockedMethod][] = [];
  const breaks: string[] = [];
  for (const label of [...new Set([...current.keys(), ...recorded.keys()])].sort()) {
    const [model, before] = [current.get(label), recorded.get(label)];
    const built = model && methodOf(model);
    const reason =
      before &&
      (built === undefined
        ? 'it is gone'
        : (losses.get(label)![0] ??
          findMismatch(built, JSON.stringify(before.signature)) ??
          (before.proc !== undefined && before.proc !== built.proc
            ? `its proc was ${before.proc}`
            : undefined)));
    if (reason !== undefined)
      breaks.push(
        `${label}: ${reason.replaceAll('for the handler', 'now').replaceAll('for the caller', 'in deployed clients')}`,
      );
    if (reason !== undefined && !accept) methods.push([label, before!]);
    else if (built !== undefined)
      methods.push([label, { proc: built.proc, signature: describe(built).signature }]);
  }
  return { methods: Object.fromEntries(methods), breaks };
}

export function lockOf(mounts: readonly LockedMount[], methods: Lock['methods']): Lock {
  return { version: VERSION, mounts, methods };
}
