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
  { checker, precedent, warnings }: TypeHost,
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
    const isFlags = looksLikeFlags(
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
