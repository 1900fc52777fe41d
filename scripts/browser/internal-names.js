// A minifier renames a property by its name alone, so a name is internal only if that is true of each of its uses.
import { dirname } from 'node:path';
import ts from 'typescript';
import { walk } from './walk.js';

/**
 * The names of all the properties in the types of what `entry` exports.
 * @param {ts.TypeChecker} checker
 * @param {ts.SourceFile} entry
 */
function publicNames(checker, entry) {
  /** @type {Set<ts.Node>} */
  const declarations = new Set();
  /** @type {Set<string>} */
  const names = new Set();
  /** @param {ts.Symbol | undefined} symbol */
  const add = (symbol) => {
    const target = symbol && symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
    for (const node of target?.declarations ?? []) if (isOurs(node)) declarations.add(node);
  };
  /** @param {ts.Node} node */
  const visit = (node) => {
    if (ts.isTypeReferenceNode(node)) add(checker.getSymbolAtLocation(node.typeName));
    if (ts.isExpressionWithTypeArguments(node)) add(checker.getSymbolAtLocation(node.expression));
    if ((ts.isTypeElement(node) || ts.isClassElement(node)) && node.name) names.add(node.name.getText());
    if (!ts.isBlock(node)) ts.forEachChild(node, visit);
  };
  checker.getExportsOfModule(/** @type {ts.Symbol} */ (checker.getSymbolAtLocation(entry))).forEach(add);
  for (const node of declarations) visit(node);
  return names;
}

/** @param {ts.Node} node */
const isOurs = (node) => !node.getSourceFile().isDeclarationFile;

/** @param {ts.Node} node */
const isTagged = (node) => ts.getJSDocTags(node).some(({ tagName }) => tagName.text === 'keepNames');

/** @param {ts.Node} member */
function isInternal(member) {
  const owner = ts.isParameter(member) ? member.parent.parent : member.parent;
  const isNamed = ts.isClassLike(owner) || ts.isInterfaceDeclaration(owner);
  return isNamed && isOurs(owner) && !isTagged(owner) && !isTagged(member);
}

/**
 * The properties that this node reads or defines, each as its name and the type that should declare it.
 * @param {ts.TypeChecker} checker
 * @param {ts.Node} node
 * @returns {[name: ts.Node | undefined, type: ts.Type | undefined][]}
 */
function propertiesAt(checker, node) {
  if (ts.isPropertyAccessExpression(node)) return [[node.name, checker.getTypeAtLocation(node.expression)]];
  if (ts.isObjectBindingPattern(node))
    return node.elements.map((each) => [each.propertyName ?? each.name, checker.getTypeAtLocation(node)]);
  if (ts.isObjectLiteralExpression(node))
    return node.properties.map((each) => [each.name, checker.getContextualType(node)]);
  if (!ts.isClassLike(node)) return [];
  // A member may be there for the sake of an interface, as an iterator's `next` is.
  const types = [node, ...(node.heritageClauses ?? []).flatMap(({ types }) => types)].map((each) =>
    checker.getTypeAtLocation(each),
  );
  return node.members.flatMap(({ name }) =>
    types
      .filter((type) => name && type.getProperty(name.getText()))
      .map((type) => /** @type {[ts.Node | undefined, ts.Type]} */ ([name, type])),
  );
}

/**
 * The names of the properties that only `sources` can know of: each belongs to a class or an interface of ours that
 * is not public and has no tag `@keepNames`. With each come the names that it shares an object with.
 * @param {string} tsconfig
 * @param {string} entry
 * @param {string[]} sources Those in the bundle.
 * @param {string} code The bundle.
 */
export function internalNames(tsconfig, entry, sources, code) {
  const config = ts.readJsonConfigFile(tsconfig, (path) => ts.sys.readFile(path));
  const program = ts.createProgram(
    [entry],
    ts.parseJsonSourceFileConfigFileContent(config, ts.sys, dirname(tsconfig)).options,
  );
  const checker = program.getTypeChecker();
  /** @param {string} path */
  const sourceOf = (path) => /** @type {ts.SourceFile} */ (program.getSourceFile(path));
  const foreign = publicNames(checker, sourceOf(entry));
  // A string may be used as a key.
  walk(ts.createSourceFile('bundle.js', code, ts.ScriptTarget.Latest), (node) => {
    if (ts.isStringLiteralLike(node)) foreign.add(node.text);
  });
  /** @type {Map<string, Set<string>>} */
  const neighbours = new Map();
  /** @type {Set<string>} */
  const optional = new Set();
  for (const source of sources) {
    walk(sourceOf(source), (node) => {
      for (const [name, type] of propertiesAt(checker, node)) {
        if (name === undefined || !ts.isIdentifier(name)) continue;
        const whole = type && checker.getNonNullableType(type);
        const parts = (whole?.isUnion() ? whole.types : whole ? [whole] : []).map((part) =>
          checker.getApparentType(part),
        );
        const members = parts.flatMap((part) => part.getProperty(name.text)?.declarations ?? []);
        if (members.length === 0 || !members.every(isInternal)) foreign.add(name.text);
        if (members.some((member) => ts.isTypeElement(member) && member.questionToken))
          optional.add(name.text);
        const others = parts.flatMap((part) => part.getProperties().map((each) => each.name));
        neighbours.set(name.text, new Set([...(neighbours.get(name.text) ?? []), ...others]));
      }
    });
  }
  // Any object may be asked for an optional property, and must not have another under that name.
  for (const name of optional) neighbours.set(name, new Set(neighbours.keys()));
  return new Map([...neighbours].filter(([name]) => !foreign.has(name)));
}
