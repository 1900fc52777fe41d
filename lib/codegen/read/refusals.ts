/** Why a type cannot cross the wire, and what to write in its place. */
import { ts } from 'ts-morph';
import { tagOf } from './comments.js';
import { builtInName, intersected } from './inspect.js';
import { isLibrary } from './project.js';

const { TypeFlags, SymbolFlags } = ts;

export type Refusal = readonly [what: string, suggestion: string];

export const HIDDEN = ts.ModifierFlags.Private | ts.ModifierFlags.Protected;

const BY_FLAGS: readonly [ts.TypeFlags, ...Refusal][] = [
  [
    TypeFlags.Any,
    'is any',
    'Give it a type, or unknown for any JSON. If it has one, check that its import can be resolved.',
  ],
  [
    TypeFlags.Instantiable & ~TypeFlags.StringLike,
    'is an open generic',
    'Mark a function or a class that fixes its type arguments.',
  ],
  [TypeFlags.NonPrimitive, 'is object', 'Declare an interface, or use Record<string, unknown>.'],
  [TypeFlags.ESSymbolLike, 'is a symbol', 'Use a string or an enum.'],
  [TypeFlags.BigIntLiteral, 'is a bigint literal', 'Use bigint.'],
  [TypeFlags.Never, 'is never', 'Remove it, or give it a type. An empty array needs an annotation.'],
];

const CONVERT = 'Send its data as a string, bytes, an array or an interface, or convert it with @rpcValue.';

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
  const isClass = intersected(type).some((part) => (part.getSymbol()?.flags ?? 0) & SymbolFlags.Class);
  const isBehaviour = (node: ts.Node): boolean =>
    ts.isMethodDeclaration(node) || ts.isMethodSignature(node) || (isClass && ts.isAccessor(node));
  const hasMethods =
    members.some(isBehaviour) ||
    (isClass && properties.some((each) => checker.getTypeOfSymbol(each).getCallSignatures().length > 0));
  const has = (...names: string[]): boolean => names.every((name) => type.getProperty(name) !== undefined);

  if (type.getConstructSignatures().length > 0)
    return [`is the constructor ${text}`, 'Pass a function that makes the object.'];
  if (builtInName(type) === 'AbortSignal') {
    return [
      'is an AbortSignal',
      'Take a CallContext as the last parameter, and use context.signal. A caller passes withOptions(stub, { signal }).',
    ];
  }
  if (has('bb', 'bb_pos', '__init')) {
    return [
      `is ${text}, a class from flatc`,
      `Declare this service by hand, with t.flatbuffer(${text}) in its contract, or take the table as a Uint8Array.`,
    ];
  }
  if (isClass && declarations.some((node) => tagOf(node, 'rpc')))
    return [`is the error class ${text} as a value`, 'Throw it, or use an interface for its data.'];
  if (isClass && has('name', 'message', 'stack'))
    return [
      `is the error class ${text} as a value`,
      'Mark it with @rpc and throw it, or use an interface for its data.',
    ];
  if (declarations.some((node) => isLibrary(node.getSourceFile())) && (hasMethods || text === 'Error'))
    return [`is ${text}`, CONVERT];
  if (hasMethods) {
    return isClass
      ? [
          `is the unmarked class ${text}, whose methods or accessors would be lost`,
          'Use an interface for its data, or convert it with @rpcValue. Mark it with @rpc only to call it where it is.',
        ]
      : [
          `is ${text}, an unmarked type with methods`,
          'Declare it as an interface with @rpc to pass it by reference, or leave the methods out.',
        ];
  }
  if (
    members.some((node) => ts.getCombinedModifierFlags(node) & HIDDEN) ||
    properties.some(({ name }) => /^(__)?#/.test(name))
  ) {
    return [
      `is ${text}, a type with private or protected members`,
      'Use an interface for its public data, or convert it with @rpcValue.',
    ];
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
    'Declare its properties. Use Record<string, never> for an empty object, and unknown for any JSON.',
  ];
}
