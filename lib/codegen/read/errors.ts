import { ts } from 'ts-morph';
import { type ErrorModel, reachable } from '../model.js';
import { BUILT_IN_ERRORS, pascalCase } from '../names.js';
import { docOf } from './comments.js';
import type { TypeHost } from './host.js';
import type { Mark } from './marks.js';
import { publicMembers, type PublicMember } from './members.js';
import { placeOf } from './project.js';
import { HIDDEN } from './refusals.js';
import { Trail } from './trail.js';
import { TypeReader } from './types.js';

/** The symbols of a class's ancestors, nearest first. */
function ancestorsOf(checker: ts.TypeChecker, symbol: ts.Symbol | undefined): ts.Symbol[] {
  const parent = symbol && checker.getDeclaredTypeOfSymbol(symbol).getBaseTypes()?.[0]?.getSymbol();
  return parent === undefined ? [] : [parent, ...ancestorsOf(checker, parent)];
}

export function isError(checker: ts.TypeChecker, { node, symbol }: Mark): boolean {
  return ts.isClassDeclaration(node) && ancestorsOf(checker, symbol).some(({ name }) => name === 'Error');
}

/** Reads the marked error classes of one group. */
export class ErrorReader {
  /** Parents first. */
  readonly errors = new Map<Mark, ErrorModel>();

  constructor(
    private readonly host: TypeHost,
    private readonly types: TypeReader,
    private readonly marks: readonly Mark[],
  ) {}

  read(mark: Mark): ErrorModel {
    const known = this.errors.get(mark);
    if (known !== undefined) return known;
    const { checker, problems } = this.host;
    const { name, node, symbol } = mark;
    const markOf = (ancestor: ts.Symbol): Mark | undefined =>
      this.marks.find((each) => each.symbol === ancestor);
    const nearest = ancestorsOf(checker, symbol).find(
      (each) => markOf(each) ?? BUILT_IN_ERRORS.includes(each.name),
    )!;
    const parent = markOf(nearest) === undefined ? nearest.name : this.read(markOf(nearest)!);
    const declared = checker.getDeclaredTypeOfSymbol(symbol);
    for (const { name: field, flags, declarations: [declaration] = [] } of checker.getPropertiesOfType(
      declared,
    )) {
      if (
        flags & ts.SymbolFlags.Property &&
        declaration !== undefined &&
        ts.getCombinedModifierFlags(declaration) & HIDDEN
      ) {
        problems.push({
          place: placeOf(declaration),
          message: `${name}.${field} is private only to the compiler, and would be sent with the error`,
          suggestion: `Name it #${field}, or make it public.`,
        });
      }
    }
    const properties = publicMembers(checker, declared)
      .filter(
        (member) =>
          member.symbol.flags & ts.SymbolFlags.Property &&
          !['name', 'message', 'stack', 'cause'].includes(member.name),
      )
      .map((member) => this.readProperty(name, member));
    if (BUILT_IN_ERRORS.includes(name) || [...this.errors.values()].some((other) => other.name === name)) {
      problems.push({
        place: placeOf(node),
        message: `Two error classes are named ${name}`,
        suggestion: 'Rename one: errors are matched by name.',
      });
    }
    return this.errors.set(mark, { name, doc: docOf(node), parent, properties }).get(mark)!;
  }

  /** An error's properties travel without a contract, so a type that one cannot express is no mistake. */
  private readProperty(owner: string, { name, node, type }: PublicMember): ErrorModel['properties'][number] {
    const trial: TypeHost = {
      ...this.host,
      conversions: [],
      problems: [],
      warnings: [],
      serviceOf: () => undefined,
    };
    const trail = Trail.from(node, owner, owner + pascalCase(name));
    const parts = reachable([new TypeReader(trial).read(type, trail)]);
    const needsContract = parts.some((part) => part.kind === 'arrayBuffer' || 'typed' in part);
    const sound = trial.problems.length === 0 && !needsContract && type.getCallSignatures().length === 0;
    return { name, doc: docOf(node), type: sound ? this.types.read(type, trail) : undefined };
  }
}
