/** Makes a store's schema, and checks one that is there. */
import { createHash, randomBytes } from 'node:crypto';
import { quote } from '../../contract/errors.js';
import { StoreError } from '../store.js';
import { CREATE_TABLES, FORMAT_VERSION } from './format.js';
import { base64, type Line, lineOf } from './line.js';
import { DURABLY, identifier, literal, type Routine, type Statement, useSchema } from './routine.js';
import type { SqlError } from './session.js';

export type Run = (statement: Statement) => Promise<Line[]>;

// No such table, column or schema.
const UNDEFINED = /^(42P01|42703|3F000)/;

const namespaceOf = (schema: string): string =>
  `(SELECT oid FROM pg_catalog.pg_namespace WHERE nspname = ${literal(schema)})`;

/** The condition that the schema is missing or empty. It reads the catalog, because a cache of that may be behind. */
export const isVacant = (schema: string): string =>
  `NOT EXISTS (SELECT FROM pg_catalog.pg_class WHERE relnamespace = ${namespaceOf(schema)})`;

/** The first statements of a transaction that writes, and is no call of a routine. */
export const beginWriting = (schema: string): string =>
  `SET TRANSACTION ISOLATION LEVEL READ COMMITTED; SELECT ${useSchema(schema)}, ${DURABLY};`;

/** As `beginWriting`, for one that makes something in the schema. It waits for any other that does. */
export function lockSchema(schema: string): string {
  const key = createHash('sha256').update(`shardrpc ${schema}`).digest().readIntBE(0, 6);
  return `${beginWriting(schema)} SELECT pg_advisory_xact_lock(${key});`;
}

const block = (body: string): string => `DO ${literal(`BEGIN ${body} END`)};`;

/** To follow `lockSchema`. A role that is given an empty schema needs no right to create one. */
export function createIfVacant(schema: string): string {
  return block(`IF ${isVacant(schema)} THEN
    IF ${namespaceOf(schema)} IS NULL THEN CREATE SCHEMA ${identifier(schema)}; END IF;
    ${CREATE_TABLES}
    INSERT INTO meta (id, format) VALUES ('${randomBytes(12).toString('hex')}', ${FORMAT_VERSION});
  END IF;`);
}

/** To follow `lockSchema`. */
export function createRoutines(schema: string, routines: readonly Routine[]): string {
  const createIfMissing = ({ name, definition }: Routine): string =>
    `IF NOT EXISTS (SELECT FROM pg_catalog.pg_proc WHERE pronamespace = ${namespaceOf(schema)} AND proname = '${name}')
      THEN EXECUTE ${literal(definition)}; END IF;`;
  return block(routines.map(createIfMissing).join('\n'));
}

/** Resolves to the store's identity. It rejects unless the schema has a store of this format. */
export async function checkStore(schema: string, run: Run): Promise<string> {
  const fields = lineOf('format', base64(`convert_to(id::text, 'UTF8')`));
  const lines = await run({ text: `SELECT ${fields} FROM ${identifier(schema)}.meta` }).catch(
    (error: SqlError) => {
      if (UNDEFINED.test(error.sqlState ?? '')) return [];
      throw error;
    },
  );
  if (lines.length !== 1)
    throw new StoreError('refused', `the schema ${quote(schema)} holds no store of shardrpc`);
  const format = lines[0].integer();
  if (format !== FORMAT_VERSION)
    throw new StoreError(
      'refused',
      `it has the format ${format}, and this version of shardrpc reads ${FORMAT_VERSION}. Upgrade shardrpc.`,
    );
  return lines[0].text();
}
