/** Unions that no one property tells apart. `t.oneOf` picks their variant by all that a value has. */
import {
  compareText,
  formOf,
  hasReferences,
  reachable,
  type TypeModel,
  unaliased,
  type Variant,
} from '../model.js';

const MAX_NAMED_FIELDS = 3;
const REFERENCES = ['ref', 'stream', 'callback'];

const fieldsOf = (type: TypeModel): Map<string, TypeModel> =>
  new Map(type.kind === 'struct' ? type.members.map(({ name, type }) => [name, type]) : []);

/** Whether some value could be taken for either. Where that is not clear, it says yes. */
function overlap(first: TypeModel, second: TypeModel, open: TypeModel[] = []): boolean {
  const [a, b] = [unaliased(first), unaliased(second)];
  if (open.includes(a)) return true;
  const isWrapper = ({ kind }: TypeModel): boolean => kind === 'optional' || kind === 'nullable';
  if (a.kind === 'union') return a.members.some(({ type }) => overlap(type, b, [...open, a]));
  if (isWrapper(a) && 'item' in a) return a.kind === b.kind || overlap(a.item, b, open);
  if (b.kind === 'union' || isWrapper(b)) return overlap(b, a, open);
  if (a.kind === 'enum' && b.kind === 'enum') return a.values.some((value) => b.values.includes(value));
  if (a.kind !== 'struct' || b.kind !== 'struct') return a.kind === b.kind && a.kind !== 'void';
  const [ours, theirs] = [fieldsOf(a), fieldsOf(b)];
  return [...new Set([...ours.keys(), ...theirs.keys()])].every((name) => {
    const [x, y] = [ours.get(name), theirs.get(name)];
    return x && y ? overlap(x, y, [...open, a]) : (x ?? y)!.kind === 'optional';
  });
}

/** Data that fits two variants arrives the same through either. A reference would arrive as the wrong stub. */
export function looksAlike(types: readonly TypeModel[]): boolean {
  const referring = types.filter(hasReferences);
  const targetsOf = (type: TypeModel): unknown[] =>
    reachable([type]).flatMap((part) =>
      REFERENCES.includes(part.kind) ? ('service' in part ? part.service : part) : [],
    );
  const differ = (a: TypeModel, b: TypeModel): boolean =>
    targetsOf(a).some((each) => !targetsOf(b).includes(each));
  return referring.some((a, at) =>
    referring.slice(at + 1).some((b) => overlap(a, b) && (differ(a, b) || differ(b, a))),
  );
}

function wordsFor(type: TypeModel): string[] {
  if (formOf(type)?.is === 'converted') return ['value'];
  const own = unaliased(type);
  if (own.kind === 'array' && own.typed !== undefined) return [own.typed];
  if (own.kind === 'enum') return own.values.length === 1 ? [String(own.values[0])] : ['literal'];
  return 'item' in own && type === own ? [own.kind, ...wordsFor(own.item)] : [own.kind];
}

/** Its literals, and the fields that it must have and some other variant need not. */
function wordsForStruct(struct: TypeModel, structs: readonly TypeModel[]): string[] {
  const holdsValue = (type: TypeModel | undefined): boolean =>
    type !== undefined && type.kind !== 'optional' && !('item' in type && type.item.kind === 'void');
  const fields = [...fieldsOf(struct)].sort(([a], [b]) => compareText(a, b));
  const literals = fields.flatMap(([, type]) =>
    type.kind === 'enum' && type.values.length === 1 ? wordsFor(type) : [],
  );
  const own = fields.filter(
    ([name, type]) => holdsValue(type) && structs.some((other) => !holdsValue(fieldsOf(other).get(name))),
  );
  const words = literals.length > 0 ? literals : own.map(([name]) => name);
  return words.length > 0 ? words.slice(0, MAX_NAMED_FIELDS) : ['object'];
}

/** Their names are still to be made distinct. */
export function variantsByShape(types: readonly TypeModel[]): Variant[] {
  const structs = types.filter(({ kind }) => kind === 'struct');
  return types.map((type) => {
    const words = type.kind === 'struct' ? wordsForStruct(type, structs) : wordsFor(type);
    return { name: words.join('_'), type, test: { by: 'shape' } };
  });
}
