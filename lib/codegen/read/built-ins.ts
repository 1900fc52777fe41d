/** JavaScript's and Node's classes that cross the wire as they are. */
import { ts } from 'ts-morph';
import type { ScalarKind } from '../../contract/shape.js';
import type { TypeModel } from '../model.js';
import { builtInName, isStandard } from './inspect.js';

const TYPED_ARRAYS: Readonly<Record<string, ScalarKind>> = {
  Int8Array: 'i8',
  Uint8ClampedArray: 'u8',
  Int16Array: 'i16',
  Uint16Array: 'u16',
  Int32Array: 'i32',
  Uint32Array: 'u32',
  Float32Array: 'f32',
  Float64Array: 'f64',
  BigInt64Array: 'i64',
  BigUint64Array: 'u64',
};

const MODELS = new Map<string, TypeModel>([
  ['Date', { kind: 'date' }],
  ['Uint8Array', { kind: 'bytes' }],
  ['Buffer', { kind: 'buffer' }],
  ['ArrayBuffer', { kind: 'arrayBuffer' }],
  ...Object.entries(TYPED_ARRAYS).map(
    ([typed, kind]) => [typed, { kind: 'array', item: { kind }, typed }] as const,
  ),
]);

/** The type that a mapped one, such as `Readonly<Date>`, has all the members of, if that is one of these classes. */
export function unmapped(checker: ts.TypeChecker, type: ts.Type): ts.Type {
  if (!((type as ts.ObjectType).objectFlags & ts.ObjectFlags.Mapped)) return type;
  const members = type.getProperties();
  const owners = members
    .flatMap(({ declarations = [] }) => declarations)
    .filter((node) => isStandard(node) && ts.isInterfaceDeclaration(node.parent));
  if (owners.length === 0) return type;
  const declared = [...new Set(owners.map(({ parent }) => checker.getTypeAtLocation(parent)))];
  // Only the argument of the alias knows the types of a Map's or a Set's items.
  const candidates = [
    ...(type.aliasTypeArguments ?? []),
    ...declared.filter((each) => MODELS.has(builtInName(each))),
  ];
  const isWhole = (each: ts.Type): boolean =>
    builtInName(each) !== '' &&
    each.getProperties().length === members.length &&
    members.every(({ flags }) => !(flags & ts.SymbolFlags.Optional));
  return candidates.find(isWhole) ?? type;
}

/** For a class that has no parts to read. */
export function builtInModelOf(type: ts.Type): TypeModel | undefined {
  return MODELS.get(builtInName(type));
}
