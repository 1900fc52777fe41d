import type { Literal } from '../../contract/shape.js';
import { compareText, formOf, type TypeModel, unaliased, type Variant, type VariantTest } from '../model.js';
import { looksAlike, variantsByShape } from './shapes.js';

const TESTS: Partial<Record<TypeModel['kind'], [name: string, test: VariantTest]>> = {
  string: ['string', { by: 'typeof', name: 'string' }],
  bool: ['boolean', { by: 'typeof', name: 'boolean' }],
  i64: ['bigint', { by: 'typeof', name: 'bigint' }],
  u64: ['bigint', { by: 'typeof', name: 'bigint' }],
  callback: ['function', { by: 'typeof', name: 'function' }],
  bytes: ['bytes', { by: 'instanceof', name: 'Uint8Array' }],
  buffer: ['bytes', { by: 'instanceof', name: 'Uint8Array' }],
  date: ['date', { by: 'instanceof', name: 'Date' }],
  set: ['set', { by: 'instanceof', name: 'Set' }],
  map: ['map', { by: 'instanceof', name: 'Map' }],
  array: ['array', { by: 'array' }],
  tuple: ['array', { by: 'array' }],
};

export interface Candidate {
  readonly type: TypeModel;
  /** Of an object, the values that each property with a literal type can have. */
  readonly literals: ReadonlyMap<string, readonly Literal[]>;
}

function plainVariant(type: TypeModel): Variant | undefined {
  if (type.kind === 'enum') return { name: 'literal', type, test: { by: 'value', values: type.values } };
  const { kind } = unaliased(type);
  if (/^[iuf](8|16|32)$|^f64$/.test(kind))
    return { name: 'number', type, test: { by: 'typeof', name: 'number' } };
  const [name, test] = TESTS[kind] ?? [];
  return test && { name: name!, type, test };
}

/** A key that is a number would move to the front of its object, and so change the positions. */
function nameFor(value: Literal): string {
  return /^\d+$|^__proto__$/.test(String(value)) ? `_${value}` : String(value);
}

/** The property whose value says which of these objects one is. */
export function discriminantOf(objects: readonly Candidate['literals'][]): string | undefined {
  return [...(objects[0]?.keys() ?? [])].sort(compareText).find((name) => {
    const values = objects.flatMap((literals) => literals.get(name) ?? []);
    // A lone object is not named after a field that merely happens to be a boolean.
    if (objects.length === 1) return values.length === 1;
    return objects.every((literals) => literals.has(name)) && new Set(values).size === values.length;
  });
}

function objectVariants(objects: readonly Candidate[]): Variant[] | undefined {
  const property = discriminantOf(objects.map(({ literals }) => literals));
  if (property === undefined) {
    return objects.length > 1
      ? undefined
      : objects.map(({ type }) => ({ name: 'object', type, test: { by: 'elimination' } }));
  }
  return objects.map(({ type, literals }) => {
    const values = literals.get(property)!;
    return { name: nameFor(values[0]), type, test: { by: 'value', property, values } };
  });
}

/** Whether a value of it is other than its wire type says. */
function isConverted(type: TypeModel): boolean {
  return formOf(type)?.is === 'converted' || type.kind === 'arrayBuffer' || 'typed' in type;
}

function withDistinctNames(fixed: readonly Variant[], others: Variant[]): Variant[] {
  const variants = [...fixed];
  for (const variant of others.sort((a, b) => compareText(a.name, b.name))) {
    let name = nameFor(variant.name);
    while (variants.some((other) => other.name === name)) name += '_';
    variants.push({ ...variant, name });
  }
  return variants.sort((a, b) => compareText(a.name, b.name));
}

/** Returns `undefined` if a value could not be told to be one of them rather than another. */
export function variantsOf(candidates: readonly Candidate[]): Variant[] | undefined {
  const types = candidates.map(({ type }) => type);
  const tested = types.some(isConverted) ? undefined : variantsByTest(candidates);
  return tested ?? (looksAlike(types) ? undefined : withDistinctNames([], variantsByShape(types)));
}

/** For a union in which one test of a value finds its variant. */
function variantsByTest(candidates: readonly Candidate[]): Variant[] | undefined {
  const plain = candidates.flatMap(({ type }) => plainVariant(type) ?? []);
  const objects = objectVariants(candidates.filter(({ type }) => plainVariant(type) === undefined));
  if (objects === undefined || new Set(plain.map(({ name }) => name)).size < plain.length) return undefined;
  return withDistinctNames(plain, objects);
}

/** In an order that does not depend on what the type checker met first. */
export function sortLiterals(values: readonly Literal[]): Literal[] {
  return [...new Set(values)].sort((a, b) =>
    typeof a === 'number' && typeof b === 'number'
      ? a - b
      : compareText(`${typeof a} ${a}`, `${typeof b} ${b}`),
  );
}
