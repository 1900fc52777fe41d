/** Describes the public API from the built declarations, and the command line from its source. */
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import ts from 'typescript';
import { ROOT } from '../support/programs.js';

const HEADER = 'The public API of shardrpc. To update this file: UPDATE_API=1 npm test -- compatibility/api';
const printer = ts.createPrinter({ removeComments: true, newLine: ts.NewLineKind.LineFeed });

function compile(files) {
  const options = { module: ts.ModuleKind.NodeNext, target: ts.ScriptTarget.ES2022, strict: true, types: [] };
  const program = ts.createProgram(files, options);
  const checker = program.getTypeChecker();
  const original = (symbol) =>
    symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
  return { program, checker, original };
}

function descendants(node, found = []) {
  if (isPrivate(node)) return found;
  found.push(node);
  node.forEachChild((child) => void descendants(child, found));
  return found;
}

// A private constructor stays, because it says that users cannot call it.
function isPrivate(node) {
  if (!ts.isClassElement(node) || ts.isConstructorDeclaration(node)) return false;
  if (node.name !== undefined && ts.isPrivateIdentifier(node.name)) return true;
  return (ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Private) !== 0;
}

/** Each `[entry point and conditions, file of declarations]` under a value of `exports`. */
function typedEntries(label, target) {
  if (typeof target !== 'object' || target === null) return [];
  return Object.entries(target).flatMap(([condition, inner]) =>
    condition === 'types' ? [[label, join(ROOT, inner)]] : typedEntries(`${label} (${condition})`, inner),
  );
}

/** The top-level statements of this package that declare a symbol. */
function statementsOf(symbol) {
  return (symbol.declarations ?? [])
    .map((node) => (ts.isVariableDeclaration(node) ? node.parent.parent : node))
    .filter((node) => node.parent !== undefined && ts.isSourceFile(node.parent))
    .filter((node) => resolve(node.parent.fileName).startsWith(join(ROOT, 'dist')));
}

/** Without paths or `export`, so that moving a declaration to another file changes nothing. */
function print(statement) {
  const shown = ts.isClassDeclaration(statement)
    ? ts.factory.updateClassDeclaration(
        statement,
        statement.modifiers,
        statement.name,
        statement.typeParameters,
        statement.heritageClauses,
        statement.members.filter((member) => !isPrivate(member)),
      )
    : statement;
  return printer
    .printNode(ts.EmitHint.Unspecified, shown, statement.getSourceFile())
    .replace(/^(export )?(declare )?/, '')
    .replace(/import\(["']\.[^)]*\)\./g, '')
    .replace(/^ +/gm, (indent) => indent.slice(indent.length / 2));
}

function librarySections({ name, exports }) {
  const entries = Object.entries(exports).flatMap(([path, target]) =>
    typedEntries(name + path.slice(1), target),
  );
  const { program, checker, original } = compile(entries.map(([, file]) => file));
  const exported = new Set();
  const sections = entries.map(([label, file]) => {
    const source = program.getSourceFile(file);
    assert(source !== undefined, `${file} is missing. Build it: npm run build`);
    const module = checker.getSymbolAtLocation(source);
    const values = new Set(
      checker.getPropertiesOfType(checker.getTypeOfSymbol(module)).map((each) => each.name),
    );
    const lines = checker.getExportsOfModule(module).map((symbol) => {
      const target = original(symbol);
      exported.add(target);
      const typeOnly =
        !values.has(symbol.name) || symbol.declarations.some(ts.isTypeOnlyImportOrExportDeclaration);
      return `${typeOnly ? 'type ' : ''}${symbol.name}${target.name === symbol.name ? '' : ` = ${target.name}`}`;
    });
    return [`Entry point ${label}`, lines.sort().join('\n')];
  });

  // A set's iterator also visits what is added meanwhile.
  const reached = new Set(exported);
  for (const symbol of reached) {
    for (const node of statementsOf(symbol).flatMap((statement) => descendants(statement))) {
      const named = ts.isIdentifier(node) ? checker.getSymbolAtLocation(node) : undefined;
      if (named !== undefined) reached.add(original(named));
    }
  }
  const declarationsOf = (symbols) =>
    symbols
      .map((symbol) => [symbol.name, statementsOf(symbol).map(print).join('\n')])
      .filter(([, text]) => text !== '')
      .sort((a, b) => (a.join(' ') < b.join(' ') ? -1 : 1))
      .map(([, text]) => text)
      .join('\n\n');
  return [
    ...sections,
    ['Exported declarations', declarationsOf([...exported])],
    ['Declarations that those reach', declarationsOf([...reached].filter((symbol) => !exported.has(symbol)))],
  ];
}

/** The flags come from what each command gives to `parse`, since its help could forget one. */
function commandSections() {
  const main = join(ROOT, 'lib/cli/main.ts');
  const { program, checker, original } = compile([main]);
  const commands = descendants(program.getSourceFile(main)).find(
    (node) => ts.isVariableDeclaration(node) && node.name.getText() === 'COMMANDS',
  );
  return commands.initializer.properties.map((command) => {
    const symbol =
      checker.getShorthandAssignmentValueSymbol(command) ?? checker.getSymbolAtLocation(command.initializer);
    const own = original(symbol).valueDeclaration.getSourceFile();
    const file = program.getSourceFile(own.fileName.replace(/\.ts$/, '-flags.ts')) ?? own;
    const flags = descendants(file)
      .filter((node) => ts.isCallExpression(node) && node.expression.getText() === 'parse')
      .flatMap((call) => checker.getTypeAtLocation(call.arguments[1]).getProperties())
      .map((flag) => describeFlag(checker, flag));
    if (flags.length === 0) throw new Error(`${file.fileName} has no call of parse() with flags`);
    return [`Command shardrpc ${command.name.getText()}`, [...new Set(flags)].sort().join('\n')];
  });
}

function describeFlag(checker, flag) {
  const setting = (name) => {
    const property = checker.getTypeOfSymbol(flag).getProperty(name);
    return property && checker.typeToString(checker.getTypeOfSymbol(property)).replaceAll('"', '');
  };
  return [
    `--${flag.name}`,
    setting('short') && `, -${setting('short')}`,
    setting('type') === 'string' ? ' VALUE' : '',
    setting('multiple') === 'true' ? ' (repeatable)' : '',
  ].join('');
}

export function apiReport() {
  const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const sections = [...librarySections(manifest), ...commandSections()];
  return `${[HEADER, ...sections.map(([title, body]) => `## ${title}\n\n${body}`)].join('\n\n')}\n`;
}
