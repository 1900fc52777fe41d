/** Finds the Standard Schema that a type annotation comes from. */
import { ts } from 'ts-morph';
import { schemaTypesOf } from './inspect.js';
import { targetOf } from './marks.js';
import { isLibrary } from './project.js';

const { SyntaxKind } = ts;

export interface Schema {
  readonly symbol: ts.Symbol;
  readonly input: ts.Type;
  readonly output: ts.Type;
}

export function schemaOf(checker: ts.TypeChecker, found: ts.Symbol | undefined): Schema | undefined {
  const symbol = found && targetOf(checker, found);
  const types = symbol && schemaTypesOf(checker, checker.getTypeOfSymbol(symbol));
  return types && { symbol, ...types };
}

/** That of `typeof User`, or of `typeof User.infer`. */
function queriedSchema(checker: ts.TypeChecker, name: ts.EntityName): Schema | undefined {
  const schema = schemaOf(checker, checker.getSymbolAtLocation(name));
  return schema ?? (ts.isQualifiedName(name) ? queriedSchema(checker, name.left) : undefined);
}

function isDataClass(node: ts.Node): node is ts.ClassDeclaration {
  return ts.isClassDeclaration(node) && !node.members.some(ts.isMethodDeclaration);
}

/** The schema in a class's `extends createZodDto(User)`. */
function extendedSchema(checker: ts.TypeChecker, node: ts.Node): ts.Expression | undefined {
  const base = isDataClass(node) ? node.heritageClauses?.[0].types[0].expression : undefined;
  const given = base !== undefined && ts.isCallExpression(base) ? base.arguments : [];
  return given.find((each) => schemaTypesOf(checker, checker.getTypeAtLocation(each)));
}

/** The user's own declarations of the type that a node names. */
function declarationsNamedBy(checker: ts.TypeChecker, node: ts.Node): ts.Declaration[] {
  const name = ts.isTypeReferenceNode(node)
    ? node.typeName
    : ts.isExpressionWithTypeArguments(node)
      ? node.expression
      : undefined;
  const symbol = name && checker.getSymbolAtLocation(name);
  return ((symbol && targetOf(checker, symbol).declarations) ?? []).filter(
    (each) =>
      (ts.isTypeAliasDeclaration(each) || ts.isInterfaceDeclaration(each) || isDataClass(each)) &&
      !isLibrary(each.getSourceFile()),
  );
}

/** The schema that an annotation is the whole type of, as `z.infer<typeof User>` and an alias of that are. */
export function schemaBehind(
  checker: ts.TypeChecker,
  node: ts.TypeNode | undefined,
  seen: ts.Node[] = [],
): Schema | undefined {
  if (node === undefined || seen.includes(node)) return undefined;
  const follow = (inner: ts.TypeNode | undefined): Schema | undefined =>
    schemaBehind(checker, inner, [...seen, node]);
  if (ts.isParenthesizedTypeNode(node)) return follow(node.type);
  if (ts.isTypeQueryNode(node)) return queriedSchema(checker, node.exprName);
  if (ts.isUnionTypeNode(node)) {
    const present = node.types.filter(
      (each) => each.kind !== SyntaxKind.UndefinedKeyword && each.getText() !== 'null',
    );
    return present.length === 1 ? follow(present[0]) : undefined;
  }
  if (!ts.isTypeReferenceNode(node)) return undefined;
  const [argument, ...more] = node.typeArguments ?? [];
  if (argument === undefined) {
    const declarations = declarationsNamedBy(checker, node);
    const dto = declarations.find(isDataClass);
    const extended = dto?.members.length === 0 ? extendedSchema(checker, dto) : undefined;
    return extended === undefined
      ? follow(declarations.find(ts.isTypeAliasDeclaration)?.type)
      : schemaOf(checker, checker.getSymbolAtLocation(extended));
  }
  const isWrapper = ts.isTypeQueryNode(argument) || node.typeName.getText() === 'Readonly';
  return isWrapper && more.length === 0 ? follow(argument) : undefined;
}

/** The name of any schema that a part of an annotation comes from. */
export function schemaWithin(
  checker: ts.TypeChecker,
  node: ts.Node,
  seen = new Set<ts.Node>(),
): string | undefined {
  if (seen.has(node) || ts.isFunctionLike(node)) return undefined;
  seen.add(node);
  if (ts.isTypeQueryNode(node)) return queriedSchema(checker, node.exprName)?.symbol.name;
  if (isDataClass(node) && extendedSchema(checker, node)) return `of ${node.name?.text ?? 'its class'}`;
  const search = (part: ts.Node): string | undefined => schemaWithin(checker, part, seen);
  return ts.forEachChild(node, search) ?? declarationsNamedBy(checker, node).map(search).find(Boolean);
}
