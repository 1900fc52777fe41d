/** Questions about one of the checker's types that need no look at its parts. */
import { ts } from 'ts-morph';
import type { Literal, ScalarKind } from '../../contract/shape.js';
import type { Named } from '../model.js';
import { pascalCase } from '../names.js';
import { docOf } from './comments.js';
import { isLibrary } from './project.js';
import { sortLiterals } from './unions.js';

const { TypeFlags } = ts;
const STANDARD_FILE = /\/lib\.[\w.]+\.d\.ts$|\/@types\/node\//;
const MAX_SUFFIX_LENGTH = 40;

export function literalOf(checker: ts.TypeChecker, type: ts.Type): Literal | undefined {
  if (type.isStringLiteral() || type.isNumberLiteral()) return type.value;
  return type.flags & TypeFlags.BooleanLiteral ? checker.typeToString(type) === 'true' : undefined;
}

/** Also of a branded primitive, whose brand may be one of our widths. */
export function primitiveOf(type: ts.Type): ScalarKind | 'string' | undefined {
  const flags = (type.isIntersection() ? type.types : [type]).reduce((all, part) => all | part.flags, 0);
  if (flags & TypeFlags.StringLike) return 'string';
  if (flags & TypeFlags.BooleanLike) return 'bool';
  if ((flags & (TypeFlags.NumberLike | TypeFlags.BigInt)) === 0) return undefined;
  const brands = type.isIntersection() ? type.getProperties() : [];
  const width = brands
    .map(({ name }) => /^shardrpc\.([iuf]\d+)$/.exec(name)?.[1])
    .find((name) => name !== undefined);
  return (width as ScalarKind | undefined) ?? (flags & TypeFlags.BigInt ? 'i64' : 'f64');
}

/** The values that each property with a literal type can have. */
export function literalProperties(checker: ts.TypeChecker, type: ts.Type): Map<string, Literal[]> {
  const found = new Map<string, Literal[]>();
  if (primitiveOf(type) !== undefined || checker.isArrayLikeType(type)) return found;
  for (const property of checker.getPropertiesOfType(type)) {
    const own = checker.getTypeOfSymbol(property);
    const values = (own.isUnion() ? own.types : [own]).map((each) => literalOf(checker, each));
    if (values.every((value) => value !== undefined)) found.set(property.name, sortLiterals(values));
  }
  return found;
}

/** Its name if it is JavaScript's, Node's or ours. Somebody else's `Map` is not a map. */
export function builtInName(type: ts.Type): string {
  const { name = '', declarations = [] } = type.getSymbol() ?? {};
  const isOurs = name === 'Stream' || name === 'CallContext';
  const files = declarations.map((node) => node.getSourceFile()).filter(isLibrary);
  return files.some(({ fileName }) => STANDARD_FILE.test(fileName) !== isOurs) ? name : '';
}

function ownName(checker: ts.TypeChecker, type: ts.Type): Named | undefined {
  const symbol = type.aliasSymbol ?? type.getSymbol();
  if (symbol === undefined || /^__|^default$/.test(symbol.name) || symbol.flags & ts.SymbolFlags.EnumMember)
    return undefined;
  const [declaration] = symbol.declarations ?? [];
  const typeArguments =
    (type.aliasSymbol ? type.aliasTypeArguments : (type as ts.TypeReference).typeArguments) ?? [];
  if (type.aliasSymbol && declaration && STANDARD_FILE.test(declaration.getSourceFile().fileName)) {
    // `Pick<User, 'id'>` is a UserPick.
    const subject = typeArguments.length > 0 ? ownName(checker, typeArguments[0]) : undefined;
    return subject && { name: subject.name + symbol.name, doc: '' };
  }
  const suffix = typeArguments.map((argument) => pascalCase(checker.typeToString(argument))).join('');
  return { name: symbol.name + suffix.slice(0, MAX_SUFFIX_LENGTH), doc: docOf(declaration) };
}

/** @param hint For a type that has no name. */
export function nameOf(checker: ts.TypeChecker, type: ts.Type, hint: string): Named {
  return ownName(checker, type) ?? { name: hint, doc: '' };
}
