import { contractOf } from './references.js';
import { isSchema } from './schema-parts.js';
import type { Method, Service } from './service.js';
import { type AnyType, canBeAbsent, type Literal, type Shape, shapeOf } from './shape.js';

/** One type of a signature. `of` holds the indexes of its parts, which is how recursion is written. */
export interface TypeNode {
  kind: string;
  of?: number[];
  names?: readonly string[];
  values?: readonly Literal[];
  /** A struct made by `withStatus`. */
  status?: true;
  /** A union made by `t.oneOf`, whose values have no `{ type, value }` around them. */
  bare?: true;
  /** A `t.oneOf` without `choose`. */
  byValue?: true;
  /** An array made by `t.nonEmptyArray`. */
  nonEmpty?: true;
  /** The contract of a `ref`. */
  service?: string;
}

/** What a method puts on the wire, as JSON. `docs/internals/protocol.md` specifies it. */
export interface Signature {
  types: TypeNode[];
  args: number[];
  result: number;
  names?: readonly string[];
  key?: readonly (string | number)[];
}

/** A method's signature, and what was learned about its types while building that. */
export interface Description {
  readonly signature: Signature;
  readonly json: string;
  /** Whether the method has a `t.custom`, a `t.flatbuffer` or a `t.schema`, whose functions a signature cannot carry. */
  readonly needsCode: boolean;
  /** Whether the method has a `t.ref`, a `t.callback` or a `t.stream`. */
  readonly hasReferences: boolean;
  /** The contracts that the method's `t.ref`s name. */
  readonly contracts: readonly Service[];
}

const MAX_TYPES = 10_000;
const descriptions = new WeakMap<Method, Description>();

export function describe(method: Method): Description {
  let description = descriptions.get(method);
  if (description === undefined) descriptions.set(method, (description = buildDescription(method)));
  return description;
}

/** Returns `root`, followed by every contract that can be reached from it through `t.ref`. */
export function contractsFrom(root: Service): Service[] {
  const found = new Set([root]);
  for (const { methods } of found) {
    for (const method of Object.values(methods))
      for (const contract of describe(method).contracts) found.add(contract);
    if (found.size > MAX_TYPES) throw new RangeError('Does a t.ref() make a new contract each time?');
  }
  return [...found];
}

function buildDescription(method: Method): Description {
  const types: TypeNode[] = [];
  const indexes = new Map<Shape, number>();
  const queue: [node: TypeNode, parts: readonly AnyType[]][] = [];
  const contracts: Service[] = [];
  let needsCode = false;

  const indexOf = (type: AnyType): number => {
    let shape = shapeOf(type);
    if (isSchema(type)) needsCode = true;
    if (shape.kind === 'custom' || shape.kind === 'flatbuffer') needsCode = true;
    for (let hops = 0; shape.kind === 'custom' && !canBeAbsent(shapeOf(shape.item)); hops++) {
      if (hops === MAX_TYPES) throw new TypeError('t.custom() leads only to itself');
      shape = shapeOf(shape.item);
    }
    const known = indexes.get(shape);
    if (known !== undefined) return known;
    if (types.length === MAX_TYPES) {
      throw new RangeError(
        `A method has over ${MAX_TYPES} types. Does a t.lazy() make a new type each time?`,
      );
    }
    // A custom type is never absent, so one that wraps an optional is boxed, which is a tuple of one.
    const node: TypeNode = { kind: shape.kind === 'custom' ? 'tuple' : shape.kind };
    if ('names' in shape) node.names = shape.names;
    if ('values' in shape) node.values = shape.values;
    if ('status' in shape) node.status = shape.status;
    if ('bare' in shape) node.bare = shape.bare;
    if ('byValue' in shape) node.byValue = shape.byValue;
    if ('nonEmpty' in shape) node.nonEmpty = shape.nonEmpty;
    if (shape.kind === 'ref') {
      const contract = contractOf(shape);
      node.service = contract.name;
      contracts.push(contract);
    }
    if ('item' in shape) queue.push([node, [shape.item]]);
    if ('items' in shape) queue.push([node, shape.items]);
    indexes.set(shape, types.length);
    return types.push(node) - 1;
  };

  const args = method.args.map(indexOf);
  const result = indexOf(method.result);
  for (const [node, parts] of queue) node.of = parts.map(indexOf);
  const signature = { types, args, result, names: method.names, key: method.shardBy };
  const hasReferences = types.some(({ kind }) => kind === 'ref' || kind === 'callback' || kind === 'stream');
  return { signature, json: JSON.stringify(signature), needsCode, hasReferences, contracts };
}
