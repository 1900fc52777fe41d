import { ts } from 'ts-morph';
import { typeArgumentsOf } from './inspect.js';

export interface DeclaredParameter {
  readonly name: string;
  readonly type: ts.Type;
  /** Where it is written, with its annotation. */
  readonly node: ts.ParameterDeclaration | ts.NamedTupleMember | undefined;
  readonly optional: boolean;
  readonly isRest: boolean;
}

/** A generic wrapper passes those of its function on as `...args`, whose tuple keeps their declarations. */
export function parametersOf(checker: ts.TypeChecker, signature: ts.Signature): DeclaredParameter[] {
  const nameOf = (node: DeclaredParameter['node'], at: number): string =>
    node !== undefined && ts.isIdentifier(node.name) ? node.name.text : `arg${at}`;
  return signature.parameters.flatMap((symbol, at): DeclaredParameter | DeclaredParameter[] => {
    const declaration = symbol.valueDeclaration;
    const node = declaration !== undefined && ts.isParameter(declaration) ? declaration : undefined;
    const type = checker.getTypeOfSymbol(symbol);
    const isRest = node?.dotDotDotToken !== undefined;
    if (!isRest || !checker.isTupleType(type)) {
      const optional =
        node !== undefined && (checker.isOptionalParameter(node) || node.initializer !== undefined);
      return { name: node === undefined ? symbol.name : nameOf(node, at), type, node, optional, isRest };
    }
    const { elementFlags, labeledElementDeclarations } = (type as ts.TupleTypeReference).target;
    return elementFlags.map((flags, index) => ({
      name: nameOf(labeledElementDeclarations?.[index], at + index),
      type: typeArgumentsOf(checker, type)[index],
      node: labeledElementDeclarations?.[index],
      optional: (flags & ts.ElementFlags.Optional) !== 0,
      isRest: (flags & ts.ElementFlags.Variable) !== 0,
    }));
  });
}
