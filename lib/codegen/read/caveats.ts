/** What a class's declaration promises and only a framework keeps, so that a remote call goes without it. */
import { ts } from 'ts-morph';
import { START_HOOKS } from './members.js';

export type Caveat = readonly [what: string, suggestion: string];

const NEST = /^@nestjs\//;
const TRANSFORMER = /\bclass-transformer$/;
const RULES = /\bclass-(validator|transformer)$/;

/** The names of a declaration's decorators that are imported from such a package. */
function decoratorsOf(checker: ts.TypeChecker, node: ts.Node, from: RegExp): string[] {
  return ((ts.canHaveDecorators(node) && ts.getDecorators(node)) || []).flatMap(({ expression }) => {
    const callee = ts.isCallExpression(expression) ? expression.expression : expression;
    const isQualified = ts.isPropertyAccessExpression(callee);
    const imported = checker.getSymbolAtLocation(isQualified ? callee.expression : callee)?.declarations?.[0];
    const module = ts.findAncestor(imported, ts.isImportDeclaration)?.moduleSpecifier;
    if (module === undefined || !from.test(module.getText().slice(1, -1))) return [];
    return (isQualified ? callee.name : ((imported as ts.ImportSpecifier).propertyName ?? callee)).getText();
  });
}

function declarationsIn(checker: ts.TypeChecker, type: ts.Type): ts.Declaration[] {
  return checker.getPropertiesOfType(type).flatMap(({ declarations = [] }) => declarations);
}

/** Of a type that a handler gets by value. */
export function caveatsOfArgument(checker: ts.TypeChecker, type: ts.Type): Caveat[] {
  const fields = declarationsIn(checker, type).filter(ts.isPropertyDeclaration);
  const defaulted = fields.find(({ questionToken, initializer }) => questionToken && initializer);
  const caveats: Caveat[] = [];
  if (defaulted !== undefined) {
    caveats.push([
      `arrives as a plain object, in which ${defaulted.name.getText()} does not get its default`,
      'Apply the default in the handler, or make the property required.',
    ]);
  }
  if (fields.some((field) => decoratorsOf(checker, field, RULES).length > 0)) {
    caveats.push([
      'arrives as a plain object, and the rules of its decorators are not checked',
      'Give the parameter a Standard Schema with @rpcSchema. If the handler checks them, add @rpcSchema false.',
    ]);
  }
  return caveats;
}

/** Of a type that a handler returns by value. */
export function caveatsOfResult(checker: ts.TypeChecker, type: ts.Type): Caveat[] {
  const has = (node: ts.Node, name: string): boolean =>
    decoratorsOf(checker, node, TRANSFORMER).includes(name);
  return declarationsIn(checker, type)
    .filter(ts.isPropertyDeclaration)
    .filter((field) => has(field, 'Exclude') || (has(field.parent, 'Exclude') && !has(field, 'Expose')))
    .map(({ name }) => [
      `is sent with its ${name.getText()}, in spite of @Exclude`,
      `Declare a result without it, such as Omit<T, '${name.getText()}'>.`,
    ]);
}

/** Of a marked class, or one of its methods. */
export function caveatsOfEnhancers(checker: ts.TypeChecker, node: ts.Node): Caveat[] {
  return decoratorsOf(checker, node, NEST)
    .filter((name) => /^Use(Guards|Pipes|Interceptors)$/.test(name))
    .map((name) => [
      `has @${name}, which does not run for a remote call`,
      "Do its work in one of the server's interceptors, and mark a class without it. @rpcIgnore hides a method.",
    ]);
}

/** Of a class whose instance a module makes with `new`. */
export function caveatsOfNew(checker: ts.TypeChecker, type: ts.Type): Caveat[] {
  const isStartHook = (node: ts.Node): boolean =>
    ts.isMethodDeclaration(node) &&
    START_HOOKS.includes(node.name.getText()) &&
    node.body?.statements.length !== 0;
  const isInjected = (node: ts.Node): boolean =>
    decoratorsOf(checker, node, NEST).some((name) => name.startsWith('Inject'));
  return declarationsIn(checker, type)
    .filter((node) => isStartHook(node) || isInjected(node))
    .map((node) => [
      `is made with new, so its ${ts.getNameOfDeclaration(node)!.getText()} is not ${isInjected(node) ? 'injected' : 'called'}`,
      'Put /** @rpcFactory */ above an exported function that returns an instance that is ready.',
    ]);
}
