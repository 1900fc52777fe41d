import { type Method, method, type MethodOptions, type Service } from './service.js';
import type { AnyType, LazyShape } from './shape.js';
import type { Signature } from './signature.js';

const SINGLE_ITEM_KINDS = ['array', 'set', 'record', 'optional', 'nullable', 'stream'];

/**
 * Builds a method from its signature's JSON: the reverse of `describe`. A custom type comes back as the type that it
 * crosses the wire as, and a `t.oneOf` as a `t.union`.
 * @param keepsOneOfs A `t.oneOf` without `choose` comes back as itself.
 */
export function methodFrom(
  json: string,
  context: boolean,
  contractNamed: (name: string | undefined) => Service | undefined,
  options: MethodOptions = {},
  keepsOneOfs = false,
): Method {
  const { types, args, result, names, key } = JSON.parse(json) as Signature;
  const shapes: AnyType[] = types.map(({ kind, of = [], ...labels }) => {
    const items = of.map((index): LazyShape => ({ kind: 'lazy', resolve: () => shapes[index] }));
    if (kind === 'ref') return { kind, contract: () => contractNamed(labels.service) };
    if (!keepsOneOfs) delete labels.byValue;
    return { kind, ...labels, ...(SINGLE_ITEM_KINDS.includes(kind) ? { item: items[0] } : { items }) };
  });
  return method(
    args.map((index) => shapes[index]),
    shapes[result],
    { ...options, context, names, shardBy: key as [number] | undefined },
  );
}
