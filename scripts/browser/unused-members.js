import ts from 'typescript';
import { walk } from './walk.js';

/**
 * Whether leaving this expression out changes nothing.
 * @param {ts.Expression} value
 */
const isInert = (value) =>
  ts.isIdentifier(value) ||
  ts.isLiteralExpression(value) ||
  ts.isArrowFunction(value) ||
  /^![01]$/.test(value.getText());

/**
 * Removes the methods and the properties of literals that nothing in `code` reads. A bundler keeps objects whole.
 * @param {string} code
 * @param {readonly string[]} internal The names that nothing outside it can read.
 * @returns {string}
 */
export function withoutUnusedMembers(code, internal) {
  const unread = new Set(internal);
  /** @type {ts.NamedDeclaration[]} */
  const members = [];
  walk(ts.createSourceFile('bundle.js', code, ts.ScriptTarget.Latest, true), (node) => {
    if (ts.isPropertyAccessExpression(node)) unread.delete(node.name.text);
    else if (ts.isBindingElement(node)) unread.delete((node.propertyName ?? node.name).getText());
    else if (ts.isMethodDeclaration(node) || ts.isAccessor(node) || ts.isShorthandPropertyAssignment(node))
      members.push(node);
    else if (ts.isPropertyAssignment(node) && isInert(node.initializer)) members.push(node);
  });
  const dead = members.find(({ name }) => unread.has(name?.getText() ?? ''));
  if (dead === undefined) return code;
  return withoutUnusedMembers(code.slice(0, dead.pos) + code.slice(dead.end).replace(/^,/, ''), internal);
}
