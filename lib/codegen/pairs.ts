/** Finds what a lock has in the place of each of a method's types. */
import type { TypeNode } from '../contract/signature.js';
import type { Wire } from './lock.js';
import { type Labels, labelsOf, type MethodModel, type TypeModel } from './model.js';

/** A type of a method, and the node that is in its place in a signature. */
export interface Pair {
  readonly type: TypeModel;
  readonly node: TypeNode;
  readonly index: number;
  readonly path: string;
  /** The signature's, to which the node's indexes refer. */
  readonly nodes: readonly TypeNode[];
}

/** It goes by place and not by the names of types, so renaming or moving an interface changes nothing. */
export function pairsOf({ params, result }: MethodModel, { signature }: Wire): Pair[] {
  const nodes = signature.types;
  const pairs: Pair[] = [];
  const seen = new Map<TypeModel, Set<number>>();
  function visit(type: TypeModel, index: number | undefined, path: string): void {
    const indexes = seen.get(type) ?? new Set();
    if (index === undefined || indexes.has(index)) return;
    seen.set(type, indexes.add(index));
    const node = nodes[index];
    if (type.kind === 'alias') {
      pairs.push({ type, node, index, path, nodes });
      return visit(type.type, index, path);
    }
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

/** As a lock has them. All flags of a method share one node, so theirs begin with the name of their enum. */
export function labelsIn(type: TypeModel): Labels | undefined {
  const labels = labelsOf(type);
  return type.kind === 'alias' ? labels?.map(([label, value]) => [`${type.name}.${label}`, value]) : labels;
}
