import ts from 'typescript';
import { walk } from './walk.js';

// Commonest in the rest of the code first, because gzip gives those the shortest codes.
const LETTERS = [...'tersinoacdulfhpmbgwyvkxjqzETIASOLNRCDMUBPFWVGHJKQXYZ'];

/**
 * How often each name stands for a property in `code`.
 * @param {string} code
 */
function countUses(code) {
  /** @type {Map<string, number>} */
  const uses = new Map();
  /** @param {ts.Node | undefined} name */
  const count = (name) => name && uses.set(name.getText(), (uses.get(name.getText()) ?? 0) + 1);
  walk(ts.createSourceFile('bundle.js', code, ts.ScriptTarget.Latest, true), (node) => {
    if (ts.isBindingElement(node)) count(node.propertyName ?? node.name);
    else if (
      ts.isPropertyAccessExpression(node) ||
      ts.isClassElement(node) ||
      ts.isObjectLiteralElement(node)
    )
      count(node.name);
  });
  return uses;
}

/**
 * Chooses a short name for each internal property. Two get the same one if no object has both.
 * @param {string} code
 * @param {ReadonlyMap<string, ReadonlySet<string>>} internal Each name, and those that it shares an object with.
 * @returns {Record<string, string>}
 */
export function shortNames(code, internal) {
  const uses = countUses(code);
  const free = [...LETTERS, ...LETTERS.flatMap((first) => LETTERS.map((second) => first + second))].filter(
    (short) => !uses.has(short),
  );
  /** @type {Map<string, string>} */
  const chosen = new Map();
  for (const [name] of [...uses].sort(([, a], [, b]) => b - a)) {
    const neighbours = internal.get(name);
    if (neighbours === undefined) continue;
    const clashing = [...chosen].filter(([other]) => neighbours.has(other) || internal.get(other)?.has(name));
    chosen.set(name, free.find((short) => clashing.every(([, taken]) => taken !== short)) ?? name);
  }
  return Object.fromEntries(chosen);
}
