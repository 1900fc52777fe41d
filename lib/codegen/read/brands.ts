import { ts } from 'ts-morph';
import type { Brand } from '../model.js';
import { intersected, isSymbolKeyed, literalOf } from './inspect.js';

export interface Branding {
  readonly brand: Brand;
  /** What the brand says that it is, such as `UserId`. */
  readonly label: string;
}

/** zod and others put the word in a key: `{ [$brand]: { UserId: true } }`. */
function wordsIn(checker: ts.TypeChecker, property: ts.Symbol): string[] {
  const type = checker.getNonNullableType(checker.getTypeOfSymbol(property));
  const value = literalOf(checker, type);
  if (typeof value === 'string') return [value];
  const isObject = intersected(type).every(({ flags }) => flags & ts.TypeFlags.Object);
  const keys = isObject ? type.getProperties().filter((each) => !isSymbolKeyed(each)) : [];
  return keys.length > 0 ? keys.map(({ name }) => name) : [property.name.replace(/^__@|@\d+$/g, '')];
}

/**
 * The brand of a primitive, as code that imports nothing can write it. One of literal properties is written as it is,
 * and so is the same type as the user's. One that needs a symbol or another type becomes a `__brand` with its words.
 */
export function brandingOf(checker: ts.TypeChecker, type: ts.Type): Branding | undefined {
  const properties = intersected(type)
    .filter(({ flags }) => flags & ts.TypeFlags.Object)
    .flatMap((part) => part.getProperties())
    .filter(({ name }) => !name.startsWith('shardrpc.'));
  if (properties.length === 0) return undefined;
  const words = [...new Set(properties.flatMap((property) => wordsIn(checker, property)))].sort();
  const written = properties.flatMap((property) => {
    const value = literalOf(checker, checker.getNonNullableType(checker.getTypeOfSymbol(property)));
    const optional = (property.flags & ts.SymbolFlags.Optional) !== 0;
    return value === undefined || isSymbolKeyed(property) ? [] : { name: property.name, value, optional };
  });
  const label = words.join(' ');
  if (written.length === properties.length) return { brand: written, label };
  const optional = properties.every(({ flags }) => flags & ts.SymbolFlags.Optional);
  return { brand: [{ name: '__brand', value: label, optional }], label };
}

/** An object's properties, without a brand that is joined to it: a part with nothing but symbols as keys. */
export function unbrandedProperties(checker: ts.TypeChecker, type: ts.Type): ts.Symbol[] {
  const brands = type.isIntersection()
    ? type.types.filter((part) => part.getProperties().every(isSymbolKeyed))
    : [];
  const names = brands.flatMap((part) => part.getProperties().map(({ name }) => name));
  return checker.getPropertiesOfType(type).filter(({ name }) => !names.includes(name));
}
