/** Finds the variant of a `t.oneOf` that a value fits with the least loss, looking no deeper than it must. */
import { type AnyType, type Shape, shapeOf } from '../../contract/shape.js';
import { noVariant } from '../checks.js';
import type { Fault } from '../fault.js';
import { isObject, propertyOf } from '../objects.js';
import { expected, stepTo, ValueError, within } from '../value-error.js';
import type { Loss, Matcher, Search } from './search.js';

type Properties = Record<string, unknown>;
export type UnionShape = Extract<Shape, { names: unknown }>;

interface Variant {
  readonly index: number;
  readonly name: string;
  readonly shape: Shape;
  readonly matcher: Matcher;
  /** Empty unless it is a struct. */
  readonly fields: readonly { readonly name: string; readonly matcher: Matcher }[];
}

interface Trial {
  readonly variant: Variant;
  readonly loss: Loss;
}

/** A tag is a field of a struct whose type is an enum. */
interface TagIndex {
  readonly name: string;
  /** By the tag's value, the variants that remain. */
  readonly byValue: ReadonlyMap<unknown, readonly Variant[]>;
  readonly untagged: readonly Variant[];
}

const MAX_LISTED = 5;

function fieldsOf(shape: Shape): [name: string, shape: Shape][] {
  return shape.kind === 'struct' ? shape.names.map((name, at) => [name, shapeOf(shape.items[at])]) : [];
}

/** Indexes the variants by the tag that the most of them have, if two have one. */
function indexByTag(variants: readonly Variant[]): TagIndex | undefined {
  const tags = new Map<string, Map<Variant, readonly unknown[]>>();
  for (const variant of variants) {
    for (const [name, field] of fieldsOf(variant.shape))
      if (field.kind === 'enum')
        tags.set(name, (tags.get(name) ?? new Map<Variant, readonly unknown[]>()).set(variant, field.values));
  }
  const [name, tagged] = [...tags].sort(([, a], [, b]) => b.size - a.size)[0] ?? [];
  if (tagged === undefined || tagged.size < 2) return undefined;
  const untagged = variants.filter((variant) => !tagged.has(variant));
  const byValue = new Map<unknown, Variant[]>();
  for (const [variant, values] of tagged)
    for (const value of values) byValue.set(value, [...(byValue.get(value) ?? untagged), variant]);
  for (const list of byValue.values()) list.sort((a, b) => a.index - b.index);
  return { name, byValue, untagged };
}

/** Whether no tag of a struct, down to so many levels, rules the value out. */
function hasTags(shape: Shape, value: unknown, levels: number): boolean {
  if (shape.kind === 'enum') return shape.values.includes(value as string);
  if (levels === 0 || !isObject(value)) return true;
  return fieldsOf(shape).every(([name, field]) => hasTags(field, propertyOf(value, name), levels - 1));
}

/** Of the variants that a value does not fit, those that its sender most likely meant. */
function likeliest(trials: readonly Trial[], value: unknown): readonly Trial[] {
  const scores: ((trial: Trial) => boolean | number)[] = [
    ({ variant }) => hasTags(variant.shape, value, 3),
    ({ variant }) =>
      variant.fields.every(
        ({ name, matcher }) =>
          propertyOf(value as Properties, name) !== undefined || matcher.admits(undefined),
      ),
    ({ loss }) => (loss as Fault).depth,
  ];
  return scores.reduce((left, score) => {
    const scored = left.map((trial) => Number(score(trial)));
    const best = Math.max(...scored);
    return left.filter((_, at) => scored[at] === best);
  }, trials);
}

export class Variants implements Matcher {
  readonly what: string;
  private readonly all: readonly Variant[];
  private readonly tag: TagIndex | undefined;

  constructor({ names, items }: UnionShape, matcherOf: (type: AnyType) => Matcher) {
    this.all = items.map((type, index) => {
      const shape = shapeOf(type);
      const fields = fieldsOf(shape).map(([name, field]) => ({ name, matcher: matcherOf(field) }));
      return { index, name: names[index], shape, matcher: matcherOf(shape), fields };
    });
    this.tag = indexByTag(this.all);
    const kinds = this.all.map(({ name, shape, matcher }) =>
      shape.kind === 'custom' ? `the variant ${JSON.stringify(name)}` : matcher.what,
    );
    this.what = [...new Set(kinds)].join(' or ');
  }

  admits(value: unknown): boolean {
    return this.all.some(({ matcher }) => matcher.admits(value));
  }

  measure(value: unknown, search: Search): Loss {
    const candidates = this.candidates(value);
    if (candidates.length > 0) return this.best(candidates, value, search)[0].loss;
    // A variant admits it, so it is its tag that fits none.
    return this.best(this.admitting(this.all, value), value, search)[0].loss;
  }

  /**
   * Returns the index of the variant to send a value as. The value may not fit it, if no other is likely to be meant:
   * the codec of that variant then says what is wrong. Throws `ValueError`.
   */
  pick(value: unknown, search: Search): number {
    const candidates = this.candidates(value);
    if (candidates.length === 1) return candidates[0].index;
    if (candidates.length === 0) this.refuse(value);
    const likely = candidates.filter(({ fields }) =>
      fields.every(({ name, matcher }) => matcher.admits(propertyOf(value as Properties, name))),
    );
    if (likely.length === 1) return likely[0].index;
    const trials = this.best(candidates, value, search);
    if (trials.length === 1) return trials[0].variant.index;
    const reasons = trials.map(({ loss }) => (loss as Fault).toError().explain());
    if (new Set(reasons).size === 1) return trials[0].variant.index;
    const listed = trials
      .slice(0, MAX_LISTED)
      .map(({ variant }, at) => `as ${JSON.stringify(variant.name)}, ${reasons[at]}`);
    throw new ValueError(
      `it fits no variant: ${listed.join('; ')}${trials.length > MAX_LISTED ? '; ...' : ''}`,
    );
  }

  private candidates(value: unknown): readonly Variant[] {
    const { tag } = this;
    if (tag === undefined || !isObject(value)) return this.admitting(this.all, value);
    return this.admitting(tag.byValue.get(propertyOf(value, tag.name)) ?? tag.untagged, value);
  }

  private admitting(variants: readonly Variant[], value: unknown): readonly Variant[] {
    return variants.filter(({ matcher }) => matcher.admits(value));
  }

  /** The first variant with the least loss or, if the value fits none, the likeliest. */
  private best(variants: readonly Variant[], value: unknown, search: Search): readonly Trial[] {
    const misfits: Trial[] = [];
    let best: Trial | undefined;
    for (const variant of variants) {
      const loss = search.measure(variant.matcher, value);
      if (typeof loss !== 'number') misfits.push({ variant, loss });
      else if (best === undefined || loss < (best.loss as number)) best = { variant, loss };
      if (loss === 0) break;
    }
    if (best !== undefined) return [best];
    return misfits.length === 1 ? misfits : likeliest(misfits, value);
  }

  private refuse(value: unknown): never {
    const { tag } = this;
    if (tag === undefined || !this.admits(value)) throw expected(this.what, value);
    throw within(noVariant(tag.byValue, propertyOf(value as Properties, tag.name)), stepTo(tag.name));
  }
}
