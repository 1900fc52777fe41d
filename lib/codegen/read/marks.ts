import { ts } from 'ts-morph';
import type { Source } from '../model.js';
import type { Problem } from '../problems.js';
import { type OwnTag, type Tag, tagOf } from './comments.js';
import { placeOf } from './project.js';

type Markable =
  ts.FunctionDeclaration | ts.VariableDeclaration | ts.ClassDeclaration | ts.InterfaceDeclaration;

/** A declaration at the top of a file, with one of the generator's tags. */
export interface Tagged {
  readonly tag: Tag;
  readonly name: string;
  readonly node: Markable;
  readonly symbol: ts.Symbol;
  /** Missing if it is not exported. */
  readonly source: Source | undefined;
}

/** A declaration with `@rpc`. */
export interface Mark extends Tagged {
  readonly group: string;
}

/** A function or an object that generated code imports: one with `@rpcFactory`, `@rpcState` or `@rpcValue`. */
export interface Helper extends Tagged {
  readonly source: Source;
  readonly type: ts.Type;
}

/** Reports what is wrong with a declaration that has this tag. */
export function reporterOf(
  { name, node }: Helper,
  tag: OwnTag,
  problems: Problem[],
): (what: string, suggestion: string) => void {
  return (what, suggestion) =>
    void problems.push({ place: placeOf(node), message: `${name} has @${tag}, and ${what}`, suggestion });
}

// It names a folder too.
const GROUP = /^[\p{L}_][\p{L}\p{N}_-]*(\.[\p{L}_][\p{L}\p{N}_-]*)*$/u;

/** Whether it is a function or an object, as against a class or an interface. */
export function isValue({ node }: Tagged): boolean {
  return ts.isFunctionDeclaration(node) || ts.isVariableDeclaration(node);
}

function markablesIn(node: ts.Node): readonly Markable[] {
  if (node.parent === undefined || !ts.isSourceFile(node.parent)) return [];
  if (ts.isVariableStatement(node)) return node.declarationList.declarations;
  return ts.isFunctionDeclaration(node) || ts.isClassDeclaration(node) || ts.isInterfaceDeclaration(node)
    ? [node]
    : [];
}

/** What an import or an export stands for, or else the symbol itself. */
export function targetOf(checker: ts.TypeChecker, symbol: ts.Symbol): ts.Symbol {
  return symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
}

export function sourceOf(checker: ts.TypeChecker, node: ts.Declaration): Source | undefined {
  const file = node.getSourceFile();
  const module = checker.getSymbolAtLocation(file);
  const exported = (module === undefined ? [] : checker.getExportsOfModule(module)).find((each) =>
    targetOf(checker, each).declarations?.includes(node),
  );
  return exported && { file: file.fileName, exportName: exported.name };
}

function taggedIn(
  checker: ts.TypeChecker,
  file: ts.SourceFile,
  tagName: OwnTag,
  problems: Problem[],
): Tagged[] {
  const found: Tagged[] = [];
  const visit = (node: ts.Node): void => {
    ts.forEachChild(node, visit);
    const tag = ts.isVariableDeclaration(node) ? undefined : tagOf(node, tagName);
    if (tag === undefined) return;
    const report = (message: string, suggestion: string): void =>
      void problems.push({ place: placeOf(tag.node), message, suggestion });
    const markables = markablesIn(node);
    if (markables.length === 0 && tagName === 'rpc') {
      report(
        '@rpc marks only a function, a class or an interface at the top of its file, or an object of functions there',
        'Mark the class rather than its methods. Other types need no mark.',
      );
    } else if (markables.length === 0) {
      report(
        `@${tagName} marks only a function or an object at the top of its file`,
        'Move it there, and export it.',
      );
    }
    for (const markable of markables) {
      const name = markable.name !== undefined && ts.isIdentifier(markable.name) ? markable.name : undefined;
      const symbol = name && checker.getSymbolAtLocation(name);
      if (symbol === undefined) report(`What @${tagName} marks has no name`, 'Give it one.');
      // Overloads, and the parts of an interface, are one thing.
      else if (!found.some((other) => other.symbol === symbol))
        found.push({ tag, name: name!.text, node: markable, symbol, source: sourceOf(checker, markable) });
    }
  };
  if (new RegExp(`@${tagName}`, 'i').test(file.text)) visit(file);
  return found;
}

export function marksIn(checker: ts.TypeChecker, file: ts.SourceFile, problems: Problem[]): Mark[] {
  return taggedIn(checker, file, 'rpc', problems).flatMap((tagged) => {
    const { node, value } = tagged.tag;
    if (GROUP.test(value)) return { ...tagged, group: value.normalize() };
    problems.push({
      place: placeOf(node),
      message: `@rpc needs a group's name, but has ${JSON.stringify(value)}`,
      suggestion: 'Use words joined by dots, such as @rpc demo.Text.',
    });
    return [];
  });
}

export function helpersIn(
  checker: ts.TypeChecker,
  files: readonly ts.SourceFile[],
  tagName: OwnTag,
  problems: Problem[],
): Helper[] {
  return files
    .flatMap((file) => taggedIn(checker, file, tagName, problems))
    .flatMap((tagged) => {
      const { name, node, source, symbol } = tagged;
      if (isValue(tagged) && source !== undefined)
        return { ...tagged, source, type: checker.getTypeOfSymbol(symbol) };
      problems.push({
        place: placeOf(node),
        message: `${name} has @${tagName}, and is not an exported function or object`,
        suggestion: 'Generated code imports it, so export it.',
      });
      return [];
    });
}
