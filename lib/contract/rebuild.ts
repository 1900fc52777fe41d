import { type Method, method, type MethodOptions, type Service } from './service.js';
import type { AnyType, LazyShape } from './shape.js';
import type { Signature } from './signature.js';

const SINGLE_ITEM_KINDS = ['array', 'set', 'record', 'optional', 'nullable', 'stream'];

/**
 * Builds a method from its signature's JSON: the reverse of `describe`. A custom type comes back as the type that it
 * crosses the wire as.
 */
export function methodFrom(
  json: string,
  context: boolean,
  contractNamed: (name: string | undefined) => Service | undefined,
  options: MethodOptions = {},
): Method {
  const { types, args, result, names, key } = JSON.parse(json) as Signature;
  const shapes: AnyType[] = types.map(({ kind, of = [], ...labels }) => {
    const items = of.map((index): LazyShape => ({ kind: 'lazy', resolve: () => shapes[index] }));
    if (kind === 'ref') return { kind, contract: () => contractNamed(labels.service) };
    return { kind, ...labels, ...(SINGLE_ITEM_KINDS.includes(kind) ? { item: items[0] } : { items }) };
  });
  return method(
    args.map((index) => shapes[index]),
    shapes[result],
    { ...options, context, names, shardBy: key as [number] | undefined },
  );
}
