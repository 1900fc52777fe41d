import { ts } from 'ts-morph';
import type { Source } from '../model.js';
import type { Problem } from '../problems.js';
import { tagOf } from './comments.js';
import { placeOf } from './project.js';

type Markable =
  ts.FunctionDeclaration | ts.VariableDeclaration | ts.ClassDeclaration | ts.InterfaceDeclaration;

/** A declaration with `@rpc`. */
export interface Mark {
  readonly group: string;
  readonly name: string;
  readonly node: Markable;
  readonly symbol: ts.Symbol;
  /** Missing if it is not exported. */
  readonly source: Source | undefined;
}

// It names a folder too.
const GROUP = /^[\p{L}_][\p{L}\p{N}_-]*(\.[\p{L}_][\p{L}\p{N}_-]*)*$/u;

function markablesIn(node: ts.Node): readonly Markable[] {
  if (node.parent === undefined || !ts.isSourceFile(node.parent)) return [];
  if (ts.isVariableStatement(node)) return node.declarationList.declarations;
  return ts.isFunctionDeclaration(node) || ts.isClassDeclaration(node) || ts.isInterfaceDeclaration(node)
    ? [node]
    : [];
}

function sourceOf(checker: ts.TypeChecker, file: ts.SourceFile, node: ts.Node): Source | undefined {
  const module = checker.getSymbolAtLocation(file);
  const exported = (module === undefined ? [] : checker.getExportsOfModule(module)).find((each) => {
    const target = each.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(each) : each;
    return target.declarations?.includes(node as ts.Declaration);
  });
  return exported && { file: file.fileName, exportName: exported.name };
}

export function marksIn(checker: ts.TypeChecker, file: ts.SourceFile, problems: Problem[]): Mark[] {
  const marks: Mark[] = [];
  const visit = (node: ts.Node): void => {
    ts.forEachChild(node, visit);
    const tag = ts.isVariableDeclaration(node) ? undefined : tagOf(node, 'rpc');
    if (tag === undefined) return;
    const report = (message: string, suggestion: string): void =>
      void problems.push({ place: placeOf(tag.node), message, suggestion });
    const markables = markablesIn(node);
    if (markables.length === 0) {
      return report(
        '@rpc marks only a function, a class or an interface at the top of its file',
        'Mark the class rather than its methods. Other types need no mark.',
      );
    }
    if (!GROUP.test(tag.value)) {
      return report(
        `@rpc needs a group's name, but has ${JSON.stringify(tag.value)}`,
        'Use words joined by dots, such as @rpc demo.Text.',
      );
    }
    for (const markable of markables) {
      const name = markable.name !== undefined && ts.isIdentifier(markable.name) ? markable.name : undefined;
      const symbol = name && checker.getSymbolAtLocation(name);
      if (symbol === undefined) report('What @rpc marks has no name', 'Give it one.');
      // Overloads, and the parts of an interface, are one thing.
      else if (!marks.some((mark) => mark.symbol === symbol)) {
        marks.push({
          group: tag.value.normalize(),
          name: name!.text,
          node: markable,
          symbol,
          source: sourceOf(checker, file, markable),
        });
      }
    }
  };
  if (/@rpc/i.test(file.text)) visit(file);
  return marks;
}
