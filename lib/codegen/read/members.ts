/** Which members of a class, an interface or an object are exposed. */
import { ts } from 'ts-morph';
import { tagOf } from './comments.js';
import { targetOf } from './marks.js';
import { isLibrary } from './project.js';
import { HIDDEN } from './refusals.js';

export interface PublicMember {
  readonly name: string;
  readonly symbol: ts.Symbol;
  readonly type: ts.Type;
  /** The declaration whose comment has its tags. */
  readonly node: ts.Declaration;
}

/** What a cluster calls. */
export const SLOT_HOOKS = ['loadSlot', 'saveSlot', 'dropSlot'];
/** What NestJS calls before an instance is used. */
export const START_HOOKS = ['onModuleInit', 'onApplicationBootstrap'];
/** All that NestJS calls. */
export const LIFE_CYCLE_HOOKS = [
  ...START_HOOKS,
  'onModuleDestroy',
  'beforeApplicationShutdown',
  'onApplicationShutdown',
];

/** In `{ save }` and `{ put: save }`, the comment is that of the function, unless the property has one. */
function commentedNodeOf(checker: ts.TypeChecker, node: ts.Declaration): ts.Declaration {
  if (ts.getJSDocCommentsAndTags(node).length > 0) return node;
  const named = ts.isShorthandPropertyAssignment(node)
    ? checker.getShorthandAssignmentValueSymbol(node)
    : ts.isPropertyAssignment(node) && ts.isIdentifier(node.initializer)
      ? checker.getSymbolAtLocation(node.initializer)
      : undefined;
  return (named && targetOf(checker, named).valueDeclaration) ?? node;
}

/** Those that the user declared in public. */
export function publicMembers(checker: ts.TypeChecker, owner: ts.Type): PublicMember[] {
  return checker.getPropertiesOfType(owner).flatMap((symbol) => {
    const { name, declarations: [declaration] = [] } = symbol;
    if (declaration === undefined || isLibrary(declaration.getSourceFile()) || /^(#|__[@#])/.test(name))
      return [];
    const node = commentedNodeOf(checker, declaration);
    const hidden =
      (['rpcIgnore', 'private', 'protected'] as const).some((tag) => tagOf(node, tag)) ||
      ts.getCombinedModifierFlags(declaration) & HIDDEN;
    return hidden ? [] : { name, symbol, type: checker.getTypeOfSymbol(symbol), node };
  });
}

export function isMethod({ symbol, type }: PublicMember): boolean {
  return type.getCallSignatures().length > 0 && !(symbol.flags & ts.SymbolFlags.Accessor);
}
