/** One interface over `node:sqlite` and `libsql`. */
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import { importOptional } from '../../transport/optional.js';

export type SqlValue = string | number | Uint8Array | null;
/** A blob is a `Uint8Array` from one package, and an `ArrayBuffer` from the other. */
export type SqlRow = Record<string, string | number | Uint8Array | ArrayBuffer | null>;

export interface Statement {
  run(...values: SqlValue[]): void;
  get(...values: SqlValue[]): SqlRow | undefined;
  all(...values: SqlValue[]): SqlRow[];
}

export interface Database {
  exec(sql: string): void;
  /** Each text is compiled once. */
  prepare(sql: string): Statement;
  close(): void;
}

export type OpenDatabase = (path: string, isReadOnly?: boolean) => Database;

export type DriverName = 'node:sqlite' | 'libsql';

interface NativeStatement {
  run(...values: unknown[]): unknown;
  all(...values: unknown[]): SqlRow[];
}

interface NativeDatabase {
  exec(sql: string): void;
  prepare(sql: string): NativeStatement;
  close(): void;
}

type NativeClass = new (path: string, options?: { readOnly: boolean }) => NativeDatabase;

/** SQLite's result codes. An extended one has its primary code in the low byte. */
export const enum Code {
  BUSY = 5,
  READONLY = 8,
  CORRUPT = 11,
  FULL = 13,
  NOT_A_DATABASE = 26,
  WRITE_FAILED = 778,
}

/** The extended code of an error of either package, or 0. */
export function codeOf(error: unknown): number {
  const { errcode, rawCode } = Object(error) as { errcode?: number; rawCode?: number };
  return errcode ?? rawCode ?? 0;
}

/** @param adapt Joins a statement of the package to the interface. */
function wrap(
  native: NativeDatabase,
  adapt: (statement: NativeStatement) => Omit<Statement, 'get'>,
): Database {
  const statements = new Map<string, Statement>();
  return {
    exec: (sql) => native.exec(sql),
    prepare(sql) {
      let statement = statements.get(sql);
      if (statement === undefined) {
        const adapted = adapt(native.prepare(sql));
        // The `get` of libsql takes an error for the end of the rows.
        statements.set(sql, (statement = { ...adapted, get: (...values) => adapted.all(...values)[0] }));
      }
      return statement;
    },
    close: () => native.close(),
  };
}

function nodeDriver(): OpenDatabase | undefined {
  let Class: NativeClass;
  try {
    Class = (createRequire(import.meta.url)('node:sqlite') as { DatabaseSync: NativeClass }).DatabaseSync;
  } catch {
    return undefined;
  }
  return (path, readOnly = false) =>
    wrap(new Class(path, { readOnly }), (statement) => ({
      run: statement.run.bind(statement),
      all: statement.all.bind(statement),
    }));
}

async function libsqlDriver(): Promise<OpenDatabase> {
  const purpose = `Node ${process.versions.node} has no node:sqlite, so sqlite()`;
  const { default: Class } = await importOptional<{ default: NativeClass }>(purpose, 'libsql');
  return (path, isReadOnly = false) =>
    // It would take a lone argument that is an object for the named parameters.
    wrap(new Class(isReadOnly ? `${pathToFileURL(path).href}?mode=ro` : path), (statement) => ({
      run: (...values) => void statement.run(values),
      all: (...values) => statement.all(values),
    }));
}

/** `node:sqlite` where Node has it, and otherwise `libsql`. */
export async function loadDriver(wanted?: DriverName): Promise<OpenDatabase> {
  return (wanted === 'libsql' ? undefined : nodeDriver()) ?? libsqlDriver();
}
