/** What an `@rpcState` object says of changes to the stored types. */
import { ts } from 'ts-morph';
import type { TypeHost } from './host.js';
import { propertyTypeOf } from './inspect.js';
import type { Helper } from './marks.js';
import { placeOf } from './project.js';

/** Returns nothing unless the compiler knows the number. */
export function versionOf(checker: ts.TypeChecker, { type }: Helper): number | undefined {
  const node = type.getProperty('version')?.valueDeclaration;
  if (node === undefined) return undefined;
  // The property's own type is widened to `number`.
  const given = ts.isShorthandPropertyAssignment(node)
    ? checker.getTypeOfSymbol(checker.getShorthandAssignmentValueSymbol(node)!)
    : checker.getTypeAtLocation(ts.isPropertyAssignment(node) ? node.initializer : node);
  return given.isNumberLiteral() ? given.value : undefined;
}

/**
 * The parts that have a migration. Warns of one whose result may not fit, which would show only when an old value is read.
 * @param parts By `state`, or by `table` and its name.
 */
export function migratedParts(
  { checker, warnings }: TypeHost,
  helper: Helper,
  parts: ReadonlyMap<string, { readonly type: ts.Type }>,
): string[] {
  const signatureOf = (type: ts.Type | undefined): ts.Signature | undefined =>
    type?.getNonNullableType().getCallSignatures().at(0);
  const migrate = propertyTypeOf(checker, helper.type, 'migrate');
  const tables = propertyTypeOf(checker, migrate, 'tables');
  return [...parts].flatMap(([part, { type }]) => {
    // One function for all tables returns another type for each.
    if (part !== 'state' && signatureOf(tables) !== undefined) return part;
    const [owner, name] = part === 'state' ? [migrate, part] : [tables, part.slice('table '.length)];
    const migration = signatureOf(propertyTypeOf(checker, owner, name));
    if (migration === undefined) return [];
    if (!checker.isTypeAssignableTo(migration.getReturnType(), type))
      warnings.push({
        place: placeOf(migration.declaration ?? helper.node),
        message: `${helper.name} migrates the ${part} to what may not fit its type`,
        suggestion: `Give that function the return type ${checker.typeToString(type)}, so that the compiler checks it.`,
      });
    return part;
  });
}
