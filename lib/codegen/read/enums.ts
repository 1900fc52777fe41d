import { ts } from 'ts-morph';
import type { Literal } from '../../contract/shape.js';
import type { Labels } from '../model.js';
import type { TypeHost } from './host.js';
import { placeOf } from './project.js';

const { SyntaxKind } = ts;
const BIT_OPERATORS = [
  SyntaxKind.LessThanLessThanToken,
  SyntaxKind.BarToken,
  SyntaxKind.AsteriskAsteriskToken,
];
const MASK_OPERATORS = /^[&|^]=?$/;

function membersOf(symbol: ts.Symbol | undefined): ts.EnumMember[] {
  return (symbol?.declarations ?? []).filter(ts.isEnumDeclaration).flatMap(({ members }) => members);
}

/** Empty for what is no enum. */
export function enumLabelsOf(checker: ts.TypeChecker, symbol: ts.Symbol | undefined): Labels {
  return membersOf(symbol).map((member): [string, Literal] => [
    checker.getSymbolAtLocation(member.name)!.name,
    checker.getConstantValue(member)!,
  ]);
}

/** The enums whose members this code joins or tests as bits, as in `mode & Mode.Read`. */
export function enumsUsedAsBits(checker: ts.TypeChecker, files: readonly ts.SourceFile[]): Set<ts.Node> {
  const enums = new Set<ts.Node>();
  const visit = (node: ts.Node): void => {
    ts.forEachChild(node, visit);
    if (!ts.isBinaryExpression(node) || !MASK_OPERATORS.test(node.operatorToken.getText())) return;
    for (const operand of [node.left, node.right].filter(ts.isPropertyAccessExpression)) {
      const member = checker.getSymbolAtLocation(operand)?.valueDeclaration;
      if (member !== undefined && ts.isEnumMember(member)) enums.add(member.parent);
    }
  };
  files.forEach(visit);
  return enums;
}

function isBitwise(node: ts.Node): boolean {
  if (ts.isBinaryExpression(node) && BIT_OPERATORS.includes(node.operatorToken.kind)) return true;
  return (
    (ts.isNumericLiteral(node) && /^0b/i.test(node.getText())) || ts.forEachChild(node, isBitwise) === true
  );
}

/**
 * Whether the members of a numeric enum are meant to be combined. To TypeScript, any number that is computed is one of
 * its values, so a wrong yes only lets through what the compiler does.
 */
function looksLikeFlags(symbol: ts.Symbol, values: readonly number[]): boolean {
  const members = membersOf(symbol);
  if (members.some(({ initializer }) => initializer !== undefined && isBitwise(initializer))) return true;
  const bits = new Set(values.filter((value) => value > 0 && Number.isInteger(Math.log2(value))));
  const all = [...bits].reduce((mask, bit) => mask | bit, 0);
  const others = new Set(values.filter((value) => value !== 0 && !bits.has(value)));
  // 1, 2, 3, 4 is a count, though 3 is 1 | 2.
  const isCount = Math.max(...values) === bits.size + others.size && others.size > 0;
  if (isCount || [...others].some((value) => (value & all) !== value && value !== -1)) return false;
  const isSpeltOut = members.every(({ initializer }) => initializer !== undefined);
  return bits.size >= 3 || (isSpeltOut && bits.size === 2 && /flag|mask|bits|perm|access/i.test(symbol.name));
}

/** The enums of bit flags whose members are all among these types. One that the lock has as closed stays so. */
export function flagsAmong(
  { checker, precedent, usedAsBits, warnings }: TypeHost,
  types: readonly ts.Type[],
): ts.UnionType[] {
  const members = types.filter(({ flags }) => flags & ts.TypeFlags.EnumLiteral);
  const enums = new Set(members.map((type) => checker.getBaseTypeOfLiteralType(type)));
  return [...enums].filter((type): type is ts.UnionType => {
    if (!type.isUnion() || !type.types.every((each) => each.isNumberLiteral() && types.includes(each)))
      return false;
    const { symbol } = type;
    const labels = enumLabelsOf(checker, symbol);
    const form = precedent.formOfEnum(symbol.name, labels);
    const isFlags =
      symbol.declarations!.some((node) => usedAsBits.has(node)) ||
      looksLikeFlags(
        symbol,
        labels.map(([, value]) => Number(value)),
      );
    if (isFlags && form === 'closed') {
      warnings.push({
        place: placeOf(symbol.declarations![0]),
        message: `${symbol.name} looks like bit flags, but the lock file has it as a closed enum, so a combination fails the call`,
        suggestion:
          'Run once with --accept-breaking to send it as a number. Deployed clients then stop working.',
      });
    }
    return form === undefined ? isFlags : form === 'flags';
  });
}
