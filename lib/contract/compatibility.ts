import { quote } from './errors.js';
import type { Method } from './service.js';
import { describe, type Signature, type TypeNode } from './signature.js';

// Bounds the work that a peer's signature can cause. Ordinary signatures need about one pair of types per type.
const MAX_PAIRS = 50_000;
const MALFORMED = "the caller's signature is malformed";

/** What the two signatures of a comparison are called, and whether the second may have more than the first. */
interface Sides {
  readonly ours: string;
  readonly theirs: string;
  readonly theyMayHaveMore: boolean;
}

const HANDLER_AND_CALLER: Sides = { ours: 'the handler', theirs: 'the caller', theyMayHaveMore: true };

/** Says how what was stored under one signature would be misread or cut short under another. Keys are not compared. */
export function findChange(json: string, storedJson: string, storeMayHaveMore = false): string | undefined {
  if (json === storedJson) return undefined;
  const [ours, theirs] = [json, storedJson].map((each) => ({
    ...(JSON.parse(each) as Signature),
    key: undefined,
  }));
  return new Comparison(ours, theirs, {
    ours: 'the code',
    theirs: 'the store',
    theyMayHaveMore: storeMayHaveMore,
  }).run();
}

/** Says how a caller's signature would be misread by `method`, or returns `undefined` if it would not be. */
export function findMismatch(method: Method, callerJson: string): string | undefined {
  const { signature, json } = describe(method);
  if (callerJson === json) return undefined;
  try {
    const theirs = JSON.parse(callerJson) as Signature;
    return hasRealArrays(theirs) ? new Comparison(signature, theirs, HANDLER_AND_CALLER).run() : MALFORMED;
  } catch {
    // Only the arrays are validated first. Any other malformed part makes the comparison throw.
    return MALFORMED;
  }
}

/**
 * The comparison loops up to each list's `length`, which a peer could set to any number on an object that is no array.
 */
function hasRealArrays({ types, args }: Signature): boolean {
  return Array.isArray(args) && Array.isArray(types) && types.every(({ of = [] }) => Array.isArray(of));
}

function mayBeMissing({ kind }: TypeNode): boolean {
  return kind === 'optional' || kind === 'retired';
}

/** Walks the handler's signature (ours) and the caller's (theirs) side by side, visiting each pair of types once. */
class Comparison {
  private readonly seen = new Set<string>();
  private readonly queue: [ours: TypeNode, theirs: TypeNode, path: string][] = [];

  constructor(
    private readonly ours: Signature,
    private readonly theirs: Signature,
    private readonly sides: Sides,
  ) {}

  run(): string | undefined {
    const { ours, theirs } = this;
    if (ours.key !== undefined && JSON.stringify(ours.key) !== JSON.stringify(theirs.key)) {
      const other = theirs.key === undefined ? 'is not' : 'by another key';
      return `the handler is sharded by ${JSON.stringify(ours.key)} and the caller's contract ${other}`;
    }
    // Arguments may be renamed, but a name that changed places means that they were swapped.
    const moved = ours.names?.find((name, at) => theirs.names?.includes(name) && theirs.names[at] !== name);
    if (moved !== undefined) return `argument ${moved} is at another position for ${this.sides.theirs}`;

    let mismatch = this.fields(ours.args, theirs.args, (at) => `argument ${ours.names?.[at] ?? at}`);
    this.enqueue(ours.result, theirs.result, 'the result');
    for (const pair of this.queue) mismatch ??= this.compare(...pair);
    return mismatch;
  }

  private contrast(ours: string, theirs: string): string {
    return `${ours} for ${this.sides.ours} and ${theirs} for ${this.sides.theirs}`;
  }

  private enqueue(ours: number, theirs: number, path: string): void {
    const pair = `${ours} ${theirs}`;
    if (this.seen.has(pair)) return;
    if (this.seen.add(pair).size > MAX_PAIRS) throw new RangeError('too many pairs');
    this.queue.push([this.ours.types[ours], this.theirs.types[theirs], path]);
  }

  private compare(ours: TypeNode, theirs: TypeNode, path: string): string | undefined {
    if ((ours.kind === 'retired' || theirs.kind === 'retired') && mayBeMissing(ours) && mayBeMissing(theirs))
      return undefined;
    if (ours.kind !== theirs.kind) {
      return `${path} is ${this.contrast(ours.kind, quote(theirs.kind))}`;
    }
    if (ours.service !== theirs.service) {
      return `${path} refers to ${this.contrast(quote(ours.service!), quote(theirs.service!))}`;
    }
    const labels = ours.names ?? ours.values ?? [];
    const theirLabels = (ours.names ?? ours.values) === undefined ? [] : (theirs.names ?? theirs.values)!;
    for (let at = 0; at < Math.min(labels.length, theirLabels.length); at++) {
      if (labels[at] === theirLabels[at]) continue;
      const [mine, other] = [labels[at], theirLabels[at]].map((label) =>
        typeof label === 'number' || typeof label === 'boolean' ? label : quote(label),
      );
      return `position ${at} of ${path} is ${this.contrast(String(mine), String(other))}`;
    }
    if (!this.sides.theyMayHaveMore && theirLabels.length > labels.length)
      return `only ${this.sides.theirs} has ${quote(String(theirLabels[labels.length]))} in ${path}`;
    if (!this.sides.theyMayHaveMore && ours.nonEmpty && !theirs.nonEmpty)
      return `${path} may be empty only for ${this.sides.theirs}`;
    if (ours.of === undefined) return undefined;
    const pathOf = (at: number): string => {
      const name = ours.names?.[at] ?? theirs.names?.[at];
      return name === undefined ? `${path}[${at}]` : `${path}.${quote(name).slice(1, -1)}`;
    };
    if (ours.kind === 'struct' || ours.kind === 'tuple') return this.fields(ours.of, theirs.of!, pathOf);
    // A variant that only one side knows is no mismatch: it is never misread, and fails only the call that carries it.
    const shared = ours.kind === 'union' ? Math.min(ours.of.length, theirs.of!.length) : ours.of.length;
    const inner = ours.kind === 'optional' || ours.kind === 'nullable' ? path : `${path}[]`;
    for (let at = 0; at < shared; at++)
      this.enqueue(ours.of[at], theirs.of![at], ours.names ? pathOf(at) : inner);
    return undefined;
  }

  private fields(ours: number[], theirs: number[], pathOf: (at: number) => string): string | undefined {
    const shared = Math.min(ours.length, theirs.length);
    for (let at = 0; at < shared; at++) this.enqueue(ours[at], theirs[at], pathOf(at));
    const [longer, { types }, side] =
      ours.length > shared ? [ours, this.ours, this.sides.ours] : [theirs, this.theirs, this.sides.theirs];
    for (let at = shared; at < longer.length; at++) {
      if (!mayBeMissing(types[longer[at]])) return `only ${side} has ${pathOf(at)}, which is not optional`;
      if (longer === theirs && !this.sides.theyMayHaveMore) return `only ${side} has ${pathOf(at)}`;
    }
    return undefined;
  }
}
