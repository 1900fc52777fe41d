/**
 * A variant that goes by its shape is named for what sets it apart from the others, which changes when one is added.
 * So it is found in the lock by what it must have, and keeps the name that it has there.
 */
import { describe, type TypeNode } from '../contract/signature.js';
import type { TypeModel, Variant } from './model.js';
import type { Pair } from './pairs.js';
import { methodOf } from './runtime.js';

const FINGERPRINT_DEPTH = 4;

/** What no compatible change alters: the kind, a lone literal, and the parts that are required. */
function fingerprintOf(nodes: readonly TypeNode[], index: number, depth = FINGERPRINT_DEPTH): string {
  const { kind, of = [], names, values = [] } = nodes[index];
  if (depth === 0 || kind === 'union') return kind;
  const parts = of.flatMap((part, at) =>
    ['optional', 'retired'].includes(nodes[part].kind)
      ? []
      : [[names?.[at] ?? at, fingerprintOf(nodes, part, depth - 1)].join()],
  );
  return `${kind}(${values.length === 1 ? JSON.stringify(values[0]) : parts.sort().join()})`;
}

function fingerprintOfModel(result: TypeModel): string {
  const { signature } = describe(methodOf({ params: [], result, options: {}, doc: '' }));
  return fingerprintOf(signature.types, signature.result);
}

function renamed(variants: readonly Variant[], { node, nodes }: Pair): Variant[] {
  const locked = new Map(node.names!.map((name, at) => [name, fingerprintOf(nodes, node.of![at])]));
  const adopted = variants.map(({ name, type }) => {
    const fingerprint = fingerprintOfModel(type);
    const match = [name, ...locked.keys()].find((each) => locked.get(each) === fingerprint);
    if (match !== undefined) locked.delete(match);
    return match;
  });
  const taken = new Set(adopted);
  return variants.map((variant, at) => {
    let name = adopted[at] ?? variant.name;
    while (adopted[at] === undefined && taken.has(name)) name += '_';
    taken.add(name);
    return { ...variant, name };
  });
}

/** Returns the pairs once all names are settled. Pairing goes by name, so each round reaches one union deeper. */
export function adoptVariantNames(allPairs: () => Pair[]): Pair[] {
  const settled = new Set<TypeModel>();
  for (;;) {
    const pairs = allPairs();
    const { size } = settled;
    for (const pair of pairs) {
      const { type } = pair;
      if (type.kind !== 'union' || type.members[0].test.by !== 'shape' || settled.has(type)) continue;
      settled.add(type);
      type.members = renamed(type.members, pair);
    }
    if (settled.size === size) return pairs;
  }
}
