/**
 * All that a server asks of the database is one call of a routine. So a server that is paused or cut off holds no lock,
 * and plans are cached without any state of the session, which PgBouncer would not keep.
 */
import { createHash } from 'node:crypto';
import { arrayOf, type Columns, unnest } from './columns.js';

export interface Statement {
  readonly text: string;
  readonly values?: readonly (Buffer | number | null)[];
}

/** A piece of a routine that takes a list of items. It is skipped if there are none. */
export interface Part<Item = never> {
  readonly columns: Columns<Item>;
  /** @param p The items, as a table of that name. */
  sql(p: string): string;
}

export const identifier = (name: string): string => `"${name.replaceAll('"', '""')}"`;
export const literal = (text: string): string => `E'${text.replace(/['\\]/g, '$&$&')}'`;

/** The SQLSTATE that stands for the fault `stale`. */
export const STALE = 'SH001';

// A plan is made once, perhaps while a table is empty, and must still suit it when it has millions of rows.
const PLANNING = {
  plan_cache_mode: 'force_generic_plan',
  jit: 'off',
  max_parallel_workers_per_gather: '0',
  ...Object.fromEntries(
    ['seqscan', 'bitmapscan', 'hashjoin', 'mergejoin', 'sort'].map((node) => [`enable_${node}`, 'off']),
  ),
};

/** To follow `SELECT` or `PERFORM`. Names are those of `schema` until the transaction ends. */
export const useSchema = (schema: string): string =>
  `set_config('search_path', ${literal(`${identifier(schema)}, pg_temp`)}, true)`;

/** As `useSchema`. The commit is synced, and a wait for a replica that is cancelled shows as a warning. */
export const DURABLY = `set_config('client_min_messages', 'warning', true),
  CASE current_setting('synchronous_commit') WHEN 'off' THEN set_config('synchronous_commit', 'on', true) END`;

export interface RoutineSource<Scalar extends string, Name extends string> {
  readonly title: string;
  /** One that writes is a procedure, which commits, and may set the line `answer`. Any other returns lines. */
  readonly writes: boolean;
  /** The names of its whole numbers. */
  readonly scalars: readonly Scalar[];
  readonly parts: Readonly<Record<Name, Part>>;
  readonly variables?: string;
  /** @param run Gives the statements of a part. */
  body(run: (name: Name) => string): string;
}

/** It is named by a hash of its text, so servers of two versions each have their own. */
export class Routine<Scalar extends string = string, Name extends string = string> {
  readonly name: string;
  /** The statement that creates it. */
  readonly definition: string;
  private readonly qualifiedName: string;
  private readonly parts: [Name, Part][];

  constructor(
    schema: string,
    private readonly source: RoutineSource<Scalar, Name>,
  ) {
    const { title, writes, scalars, variables = '' } = source;
    this.parts = Object.entries(source.parts) as [Name, Part][];
    const parameters = [
      ...scalars.map((name) => `${name} bigint`),
      ...this.parts.flatMap(([part, { columns }]) =>
        Object.entries(columns).map(([name, { type }]) => `${part}_${name} ${type}[]`),
      ),
    ].join(', ');
    const settings = Object.entries(PLANNING).map(
      ([name, value]) => `set_config('${name}', '${value}', true)`,
    );
    const setUp = `PERFORM ${useSchema(schema)}, ${settings.join(', ')}`;
    const body = source.body((name) => this.statementsOf(name));
    const block = writes
      ? `IF current_setting('transaction_isolation') <> 'read committed' THEN
          COMMIT; SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
        END IF;
        ${setUp}, ${DURABLY}; ${body} COMMIT;`
      : `${setUp}; ${body}`;
    const head = writes ? `(${parameters}, INOUT answer text)` : `(${parameters}) RETURNS SETOF text STABLE`;
    const text = `${head} LANGUAGE plpgsql AS ${literal(`DECLARE ${variables} BEGIN ${block} END`)}`;
    this.name = `${title}_${createHash('sha256').update(text).digest('hex').slice(0, 16)}`;
    this.qualifiedName = `${identifier(schema)}.${this.name}`;
    this.definition = `CREATE ${writes ? 'PROCEDURE' : 'FUNCTION'} ${this.qualifiedName} ${text}`;
  }

  call(
    scalars: Readonly<Record<Scalar, number | undefined>>,
    items: Readonly<Partial<Record<Name, readonly unknown[]>>>,
  ): Statement {
    const values: (Buffer | number | null)[] = this.source.scalars.map((name) => scalars[name] ?? null);
    const args = values.map((_, at) => `$${at + 1}`);
    for (const [name, { columns }] of this.parts) {
      const given = items[name] as readonly never[] | undefined;
      for (const column of Object.values(columns))
        args.push(given?.length ? `$${values.push(arrayOf(column, given))}` : 'NULL');
    }
    const text = this.source.writes
      ? `CALL ${this.qualifiedName}(${args.join()},NULL)`
      : `SELECT * FROM ${this.qualifiedName}(${args.join()})`;
    return { text, values };
  }

  private statementsOf(name: Name): string {
    const part = this.source.parts[name];
    const p = unnest(part.columns, (column) => `${name}_${column}`);
    return `IF ${name}_${Object.keys(part.columns)[0]} IS NOT NULL THEN\n${part.sql(p)}\nEND IF;\n`;
  }
}
