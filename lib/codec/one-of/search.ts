import type { Fault } from '../fault.js';
import { tooDeep } from '../writer.js';

/**
 * What a value would lose if it were sent as a type, or why it cannot be. Each property of its own that is dropped
 * counts one. All else counts less than one together, so no loss inside a property outweighs that of the property.
 */
export type Loss = number | Fault;

/** Says how well values fit one type, without encoding them. */
export interface Matcher {
  /** What it takes, such as `a string`. */
  readonly what: string;
  /** Looks at no part of the value. If it says no, the value does not fit. */
  admits(value: unknown): boolean;
  /** For a value that it admits. Without it, all of those fit with no loss. */
  measure?(value: never, search: Search): Loss;
}

/** For a search to which no limit of a peer applies. It is the most that `maxDepth` may be. */
export const MAX_DEPTH = 1000;

/** A measurement that took more is remembered. Any other is cheaper to repeat. */
const FEW_STEPS = 32;

/** Measures values that do not change meanwhile, in time that is linear in their size. */
export class Search {
  private steps = 0;
  private depth = 0;
  private losses: Map<Matcher, WeakMap<object, Loss>> | undefined = undefined;

  constructor(private readonly maxDepth: number) {}

  /** For a value that the matcher admits. Throws `ValueError` for one that is too deep to be sent. */
  measure(matcher: Matcher, value: unknown): Loss {
    const before = ++this.steps;
    if (matcher.measure === undefined) return 0;
    if (typeof value !== 'object' || value === null) return matcher.measure(value as never, this);
    let loss = this.losses?.get(matcher)?.get(value);
    if (loss !== undefined) return loss;
    loss = matcher.measure(value as never, this);
    if (this.steps - before > FEW_STEPS) {
      const losses = (this.losses ??= new Map<Matcher, WeakMap<object, Loss>>());
      losses.set(matcher, (losses.get(matcher) ?? new WeakMap<object, Loss>()).set(value, loss));
      this.steps = before;
    }
    return loss;
  }

  /** For an array or an object. Pair it with `leave`. `maxDepth` counts tables, and a vector may lie between two. */
  enter(): void {
    if (++this.depth > 2 * this.maxDepth) throw tooDeep(this.maxDepth);
  }

  leave(): void {
    this.depth--;
  }
}
