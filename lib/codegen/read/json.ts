/** Recognises a union that spells out JSON, as Prisma's `JsonValue` and `InputJsonValue` do. */
import { ts } from 'ts-morph';
import { alternativesOf, arrayItemOf, recordItemOf } from './inspect.js';

const { TypeFlags } = ts;
const ABSENT = TypeFlags.Null | TypeFlags.Undefined;

export interface JsonUnion {
  /** Its arrays are. */
  readonly readonly: boolean;
  /** It has nothing that the first edition refused. */
  readonly isPlain: boolean;
}

/** @param members Of the union, without `null` and `undefined`. */
export function jsonUnionOf(checker: ts.TypeChecker, members: readonly ts.Type[]): JsonUnion | undefined {
  const count = (flag: ts.TypeFlags): number => members.filter(({ flags }) => flags & flag).length;
  if (count(TypeFlags.String) + count(TypeFlags.Number) + count(TypeFlags.BooleanLiteral) !== 4)
    return undefined;
  const isItself = (item: ts.Type | undefined): boolean => {
    const present = item === undefined ? [] : alternativesOf(item).filter(({ flags }) => !(flags & ABSENT));
    return present.length === members.length && present.every((each) => members.includes(each));
  };
  const arrays = members.filter((type) => isItself(arrayItemOf(checker, type)));
  const records = members.filter((type) => isItself(recordItemOf(checker, type)));
  const convertible = members.filter(
    (type) =>
      type
        .getProperties()
        .map(({ name }) => name)
        .join() === 'toJSON',
  );
  const others = members.length - 4 - arrays.length - records.length - convertible.length;
  if (arrays.length === 0 || records.length === 0 || others > 0) return undefined;
  return {
    readonly: arrays.some((type) => type.getProperty('push') === undefined),
    isPlain: members.length === 6 && checker.isArrayType(arrays[0]),
  };
}
