/** `@rpcValue`: the user's functions that turn a class, such as a Decimal, into what can cross the wire and back. */
import { ts } from 'ts-morph';
import type { Problem } from '../problems.js';
import { propertyTypeOf } from './inspect.js';
import { type Helper, reporterOf } from './marks.js';

export interface Conversion {
  readonly helper: Helper;
  readonly value: ts.Type;
  readonly wire: ts.Type;
  /** It has `is`, and so can be a member of a union. */
  readonly recognises: boolean;
}

export function readConversions(
  checker: ts.TypeChecker,
  helpers: readonly Helper[],
  problems: Problem[],
): Conversion[] {
  const conversions: Conversion[] = [];
  for (const helper of helpers) {
    const report = reporterOf(helper, 'rpcValue', problems);
    const [encode, decode, is] = ['encode', 'decode', 'is'].map((name) =>
      propertyTypeOf(checker, helper.type, name)?.getCallSignatures().at(0),
    );
    if (encode === undefined || decode === undefined) {
      report(
        'lacks encode or decode',
        'Write { encode: (value: Decimal) => value.toString(), decode: (text: string) => new Decimal(text) }.',
      );
      continue;
    }
    const [value, wire] = [decode.getReturnType(), encode.getReturnType()];
    if (!(value.flags & (ts.TypeFlags.Object | ts.TypeFlags.Intersection)))
      report(`its decode returns ${checker.typeToString(value)}`, 'Let it return an instance of one class.');
    else if (wire === value || checker.getNonNullableType(wire) !== wire)
      report(
        `its encode returns ${checker.typeToString(wire)}`,
        'Let it always return data, such as a string.',
      );
    else if (conversions.some((other) => other.value === value))
      report(`${checker.typeToString(value)} has a conversion already`, 'Keep one.');
    else conversions.push({ helper, value, wire, recognises: is !== undefined });
  }
  return conversions;
}
