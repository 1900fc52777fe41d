/** The types that a service stores, as plain data, and which changes of them a store can follow. */
import { findChange } from '../contract/compatibility.js';
import { type Method, method } from '../contract/service.js';
import type { AnyType } from '../contract/shape.js';
import { t } from '../contract/types.js';

/** Each type is the JSON of a signature. A state or a row is stored as the one argument of a method. */
export interface Schema {
  /** The user's. */
  readonly version: number;
  /** The kind of the shard key. */
  readonly key: string;
  readonly state: string;
  readonly tables: Readonly<Record<string, string>>;
  /** The arguments of each method that writes. */
  readonly messages: Readonly<Record<string, string>>;
}

/** Which parts of a schema the code has a `migrate` function for. */
export interface Migratable {
  readonly state: boolean;
  readonly tables: readonly string[];
  readonly messages: readonly string[];
}

/** One stateful mount, as a shard describes it. */
export interface Declared {
  readonly name: string;
  readonly schema: Schema;
  readonly migratable: Migratable;
}

export function storedMethodOf(name: string, type: AnyType): Method {
  return method([type], t.void, { names: [name] });
}

/** A codec calls a state an argument. */
export function withoutArgument(text: string): string {
  return text.replace(/\bargument /, '');
}

export function entryOf<Value>(record: Readonly<Record<string, Value>>, name: string): Value | undefined {
  return Object.hasOwn(record, name) ? record[name] : undefined;
}

/**
 * Why the code cannot read the states and rows of an earlier revision, if it cannot.
 * @param isKnown The code's schema is itself a revision, so a later one is that of a server being rolled back or out.
 */
export function findConflict(
  { schema, migratable }: Declared,
  stored: Schema,
  isKnown: boolean,
): string | undefined {
  if (schema.key !== stored.key)
    return `its key is ${schema.key} in the code and ${stored.key} in the store, which no migration can change`;
  if (schema.version < stored.version)
    return isKnown
      ? undefined
      : `its version is ${schema.version}, and the store has version ${stored.version}`;
  const hasRisen = schema.version > stored.version;
  const conflictIn = (
    part: string,
    type: string,
    storedType: string,
    migrates: boolean,
  ): string | undefined => {
    const change = hasRisen && migrates ? undefined : findChange(type, storedType, isKnown);
    return change && `${withoutArgument(change)}. ${adviceFor(schema, stored, part)}`;
  };
  let conflict = conflictIn('state', schema.state, stored.state, migratable.state);
  for (const [name, storedType] of Object.entries(stored.tables)) {
    const type = entryOf(schema.tables, name);
    if (type !== undefined)
      conflict ??= conflictIn(`tables.${name}`, type, storedType, migratable.tables.includes(name));
    else if (!hasRisen && !isKnown)
      conflict ??= `only the store has the table ${name}. Raise version above ${stored.version} to leave it behind.`;
  }
  return conflict;
}

/** The methods whose stored messages the code could not apply, each with the reason. */
export function findMessageConflicts({ schema, migratable }: Declared, stored: Schema): [string, string][] {
  return Object.entries(stored.messages).flatMap(([name, storedType]): [string, string][] => {
    const type = entryOf(schema.messages, name);
    if (type === undefined)
      return [
        [
          name,
          `the store has messages for ${name}, which is no longer a method that writes. Keep it until they have been applied.`,
        ],
      ];
    const migrates = schema.version > stored.version && migratable.messages.includes(name);
    const change = migrates ? undefined : findChange(type, storedType, true);
    return change
      ? [
          [
            name,
            `the store has messages for ${name}, and ${change}. ${adviceFor(schema, stored, `messages.${name}`)}`,
          ],
        ]
      : [];
  });
}

function adviceFor(schema: Schema, stored: Schema, part: string): string {
  if (schema.version < stored.version) return `Let version ${stored.version} apply them first.`;
  const raise = schema.version > stored.version ? 'Give' : `Raise version above ${stored.version}, and give`;
  return `${raise} migrate.${part} a function of (old, fromVersion).`;
}
