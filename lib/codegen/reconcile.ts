/** Compares a group with its lock: keeps what has a position in it, and finds the changes that break clients. */
import { findMismatch } from '../contract/compatibility.js';
import { quote } from '../contract/errors.js';
import { describe } from '../contract/signature.js';
import { generationsOf, type LockedMethod, type LockedMethods, type Wire } from './lock.js';
import type { Group, Labels, Member, MethodModel, TypeModel } from './model.js';
import { labelsIn, type Pair, pairsOf } from './pairs.js';
import { methodOf } from './runtime.js';
import { adoptVariantNames } from './variant-names.js';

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
  const lost = type.kind === 'enum' ? node.values?.find((value) => !type.values.includes(value)) : undefined;
  if (lost !== undefined) return `${path} no longer has the value ${JSON.stringify(lost)}`;
  const present = new Map(labelsIn(type));
  for (const [label, value] of labels?.[index] ?? []) {
    if (!present.has(label) || present.get(label) === value) continue;
    return `${label} of ${path} is ${JSON.stringify(present.get(label))} now and ${JSON.stringify(value)} in deployed clients`;
  }
  return undefined;
}

/** Why a client that was generated from `before` would stop working. */
function breakOf(model: MethodModel, now: LockedMethod, before: LockedMethod): string | undefined {
  if (now.internal && !before.internal) return 'it is internal now';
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

function recordOf(model: Recorded): LockedMethod {
  const { proc, idempotent, readonly, internal } = model.options;
  const { signature } = describe(methodOf(model));
  const labels: Record<number, Labels> = {};
  for (const { type, index } of pairsOf(model, { signature })) {
    const own = labelsIn(type);
    if (own !== undefined) labels[index] = [...(labels[index] ?? []), ...own];
  }
  return {
    proc,
    idempotent: idempotent ?? readonly,
    internal,
    version: model.version,
    signature,
    labels: Object.keys(labels).length > 0 ? labels : undefined,
  };
}

/** What a lock has under a label, and what the group has there now. */
interface Entry {
  readonly label: string;
  readonly model: Recorded | undefined;
  readonly before: LockedMethod | undefined;
}

/** A method, or a stored type as the result of one. */
interface Recorded extends MethodModel {
  readonly version?: number | undefined;
  readonly hasMigration?: boolean;
}

function entriesOf(models: ReadonlyMap<string, Recorded>, old: LockedMethods): Entry[] {
  const labels = [...new Set([...models.keys(), ...Object.keys(old)])].sort();
  return labels.map((label) => ({ label, model: models.get(label), before: old[label] }));
}

/** The record to keep, and what would stop working. */
interface Outcome {
  readonly kept: LockedMethods;
  readonly breaks: readonly string[];
}

function compare(entries: readonly Entry[], accept: boolean): Outcome {
  const methods = new Map<string, LockedMethod>();
  const breaks: string[] = [];
  for (const { label, model, before } of entries) {
    const now = model && recordOf(model);
    const reason = before && (model && now ? breakOf(model, now, before) : 'it is gone');
    if (before && reason !== undefined) {
      const isMigrated = model?.hasMigration === true && (model.version ?? 1) > (before.version ?? 1);
      if (!isMigrated) breaks.push(`${label}: ${reason}`);
      const kept = accept || isMigrated ? now : before;
      if (kept !== undefined) methods.set(label, kept);
    } else if (model && now) {
      const earlier = before ? generationsOf(before).filter((wire) => knowsMore(model, wire)) : [];
      methods.set(label, earlier.length > 0 ? { ...now, earlier } : now);
    }
  }
  return { kept: Object.fromEntries(methods), breaks };
}

/** Puts a group's members in their recorded positions, and compares its methods and its stored types. */
export function reconcile(
  group: Group,
  old: { readonly methods?: LockedMethods; readonly stored?: LockedMethods | undefined },
  accept: boolean,
): { methods: Outcome; stored: Outcome } {
  const [methods, values] = [new Map<string, Recorded>(), new Map<string, Recorded>()];
  for (const { serviceName, methods: models, stored } of group.services) {
    for (const model of models) methods.set(`${serviceName}.${model.name}`, model);
    if (stored === undefined) continue;
    const add = (name: string, result: TypeModel): unknown =>
      values.set(`${serviceName} ${name}`, {
        name,
        doc: '',
        params: [],
        result,
        options: {},
        place: stored.place,
        version: stored.version,
        hasMigration: stored.migrated.includes(name),
      });
    add('state', stored.state);
    for (const { name, type } of stored.tables) add(`table ${name}`, type);
  }
  const entries = [entriesOf(methods, old.methods ?? {}), entriesOf(values, old.stored ?? {})];
  const allPairs = (): Pair[] =>
    entries
      .flat()
      .flatMap(({ model, before }) =>
        model && before ? generationsOf(before).flatMap((wire) => pairsOf(model, wire)) : [],
      );
  arrange(adoptVariantNames(allPairs));
  const stored = compare(entries[1], accept);
  const reworded = stored.breaks.map((reason) =>
    reason.replace('the result', 'the value').replaceAll('in deployed clients', 'in stores'),
  );
  return { methods: compare(entries[0], accept), stored: { ...stored, breaks: reworded } };
}
