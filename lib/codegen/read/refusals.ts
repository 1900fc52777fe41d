/** Why a type cannot cross the wire, and what to write in its place. */
import { ts } from 'ts-morph';
import { tagOf } from './comments.js';
import { isLibrary } from './project.js';

const { TypeFlags, SymbolFlags } = ts;

export type Refusal = readonly [what: string, suggestion: string];

export const HIDDEN = ts.ModifierFlags.Private | ts.ModifierFlags.Protected;

const BY_FLAGS: readonly [ts.TypeFlags, ...Refusal][] = [
  [TypeFlags.Any, 'is any', 'Give it a type. If it has one, check that its import can be resolved.'],
  [
    TypeFlags.Unknown,
    'is unknown',
    'Give it a type. For arbitrary JSON, declare a recursive union, or send a string.',
  ],
  [
    TypeFlags.Instantiable & ~TypeFlags.StringLike,
    'is an open generic',
    'Mark a function or a class that fixes its type arguments.',
  ],
  [TypeFlags.NonPrimitive, 'is object', 'Declare an interface, or use Record<string, T>.'],
  [TypeFlags.ESSymbolLike, 'is a symbol', 'Use a string or an enum.'],
  [TypeFlags.BigIntLiteral, 'is a bigint literal', 'Use bigint.'],
  [TypeFlags.Never, 'is never', 'Remove it, or give it a type. An empty array needs an annotation.'],
];

export function refusalOfKind(type: ts.Type): Refusal | undefined {
  const found = BY_FLAGS.find(([flags]) => type.flags & flags);
  return found && [found[1], found[2]];
}

/** For an object type that is no collection, callback or reference. */
export function refusalOfStruct(checker: ts.TypeChecker, type: ts.Type): Refusal | undefined {
  const properties = checker.getPropertiesOfType(type);
  // `Readonly<T>` and the like turn methods into properties, so only their declarations tell.
  const members = properties.flatMap(({ declarations = [] }) => declarations);
  const declarations = type.getSymbol()?.declarations ?? [];
  const text = checker.typeToString(type);
  const isClass = (type.isIntersection() ? type.types : [type]).some(
    (part) => (part.getSymbol()?.flags ?? 0) & SymbolFlags.Class,
  );
  const hasMethods = members.some((node) => ts.isMethodDeclaration(node) || ts.isMethodSignature(node));
  const isConstructor = type.getConstructSignatures().length > 0;

  if (isConstructor) return [`is the constructor ${text}`, 'Pass a function that makes the object.'];
  if (declarations.some((node) => isLibrary(node.getSourceFile()))) {
    if (isClass || hasMethods || text === 'Error')
      return [`is ${text}`, 'Send its data as a string, bytes, an array or an interface.'];
  }
  if (isClass && declarations.some((node) => tagOf(node, 'rpc')))
    return [`is the error class ${text} as a value`, 'Throw it, or use an interface for its data.'];
  if (isClass) {
    return [
      `is the unmarked class ${text}`,
      'Mark it with @rpc to pass it by reference, or use an interface for its data.',
    ];
  }
  if (hasMethods) {
    return [
      `is ${text}, an unmarked type with methods`,
      'Declare it as an interface with @rpc to pass it by reference, or leave the methods out.',
    ];
  }
  if (
    members.some((node) => ts.getCombinedModifierFlags(node) & HIDDEN) ||
    properties.some(({ name }) => name.startsWith('#'))
  ) {
    return [`is ${text}, a type with private or protected members`, 'Use an interface for its public data.'];
  }
  const indexes = checker.getIndexInfosOfType(type);
  if (indexes.length > 0) {
    return properties.length > 0
      ? ['has both properties and an index signature', 'Put the variable keys in a Record of their own.']
      : ['has symbols as keys, or several index signatures', 'Use Record<string, T>.'];
  }
  if (properties.length > 0) return undefined;
  return [
    `is ${text}, a type that has no properties and so fits any value`,
    'Declare its properties, or use Record<string, T>.',
  ];
}
