/** Questions about one of the checker's types that need no look at its parts. */
import { ts } from 'ts-morph';
import type { Literal, ScalarKind } from '../../contract/shape.js';
import { isLibrary } from './project.js';
import { sortLiterals } from './unions.js';

const { TypeFlags } = ts;
const STANDARD_FILE = /\/lib\.[\w.]+\.d\.ts$|\/@types\/node\//;
const OURS = ['Stream', 'CallContext', 'StateContext', 'Table'];

export function literalOf(checker: ts.TypeChecker, type: ts.Type): Literal | undefined {
  if (type.isStringLiteral() || type.isNumberLiteral()) return type.value;
  return type.flags & TypeFlags.BooleanLiteral ? checker.typeToString(type) === 'true' : undefined;
}

/** Also of a branded primitive, whose brand may be one of our widths. */
export function primitiveOf(type: ts.Type): ScalarKind | 'string' | undefined {
  const flags = intersected(type).reduce((all, part) => all | part.flags, 0);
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

export function intersected(type: ts.Type): readonly ts.Type[] {
  return type.isIntersection() ? type.types : [type];
}

export function alternativesOf(type: ts.Type): readonly ts.Type[] {
  return type.isUnion() ? type.types : [type];
}

export function propertyTypeOf(
  checker: ts.TypeChecker,
  type: ts.Type | undefined,
  name: string,
): ts.Type | undefined {
  const property = type && checker.getPropertyOfType(checker.getNonNullableType(type), name);
  return property && checker.getTypeOfSymbol(property);
}

export function typeArgumentsOf(checker: ts.TypeChecker, type: ts.Type): readonly ts.Type[] {
  const reference = type as ts.TypeReference;
  return reference.target === undefined ? [] : checker.getTypeArguments(reference);
}

export function isSymbolKeyed({ name }: ts.Symbol): boolean {
  return name.startsWith('__@');
}

/** Whether JavaScript or Node declares it. */
export function isStandard(node: ts.Node): boolean {
  return STANDARD_FILE.test(node.getSourceFile().fileName);
}

/** Its name if it is JavaScript's, Node's or ours. Somebody else's `Map` is not a map. */
export function builtInName(type: ts.Type): string {
  const { name = '', declarations = [] } = type.getSymbol() ?? {};
  const isOurs = OURS.includes(name);
  return declarations.some((node) => isLibrary(node.getSourceFile()) && isStandard(node) !== isOurs)
    ? name
    : '';
}

/** What a Standard Schema takes and gives, if this is the type of one. */
export function schemaTypesOf(
  checker: ts.TypeChecker,
  type: ts.Type,
): { input: ts.Type; output: ts.Type } | undefined {
  const types = propertyTypeOf(checker, propertyTypeOf(checker, type, '~standard'), 'types');
  const [input, output] = ['input', 'output'].map((name) => propertyTypeOf(checker, types, name));
  return input && output && { input, output };
}

/** The items of an array, also of an interface that only extends one. */
export function arrayItemOf(checker: ts.TypeChecker, type: ts.Type): ts.Type | undefined {
  if (checker.isArrayType(type)) return typeArgumentsOf(checker, type)[0];
  const isInterface =
    ((type.getSymbol()?.flags ?? 0) & (ts.SymbolFlags.Interface | ts.SymbolFlags.Class)) ===
    ts.SymbolFlags.Interface;
  const addsNothing = (): boolean =>
    type
      .getProperties()
      .every(({ declarations = [] }) =>
        declarations.every(
          ({ parent }) =>
            ts.isInterfaceDeclaration(parent) &&
            /^(Readonly)?Array$|^RelativeIndexable$/.test(parent.name.text),
        ),
      );
  return isInterface && checker.isArrayLikeType(type) && addsNothing()
    ? type.getNumberIndexType()
    : undefined;
}

/** The values of an object that has nothing but an index signature. */
export function recordItemOf(checker: ts.TypeChecker, type: ts.Type): ts.Type | undefined {
  const indexes = checker.getIndexInfosOfType(type);
  const isRecord =
    indexes.length > 0 &&
    indexes.every(
      (index) => index.type === indexes[0].type && !(index.keyType.flags & TypeFlags.ESSymbolLike),
    );
  return isRecord && checker.getPropertiesOfType(type).length === 0 ? indexes[0].type : undefined;
}
