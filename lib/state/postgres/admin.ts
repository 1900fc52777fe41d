import { messageOf } from '../../contract/errors.js';
import {
  type AddEntry,
  adminFailure,
  LETTERS_PER_COMMIT,
  type Snapshot,
  type StoreAdmin,
} from '../admin/admin.js';
import { namesOf } from './columns.js';
import { addToWriter, MAIL_LOCK, MESSAGE, OPERATOR } from './format.js';
import { PostgresLoader } from './loader.js';
import { useSchema } from './routine.js';
import { beginWriting, checkStore, createIfVacant, isVacant, lockSchema, type Run } from './schema.js';
import { loadDriver, Session, SqlError } from './session.js';
import { postgresSnapshot } from './snapshot.js';
import type { Target } from './target.js';

const MAIL = namesOf(MESSAGE);

/** Selects how many letters it has removed. */
function removeLetters(action: 'retry' | 'drop', first: number, last: number): string {
  const isRetry = action === 'retry';
  // While servers add no messages, these get ids above all that are there, and below all that will be.
  return `${isRetry ? `SELECT pg_advisory_xact_lock(${MAIL_LOCK});` : ''}
    WITH gone AS (
      DELETE FROM dead_letters WHERE id = ANY (ARRAY(
        SELECT id FROM dead_letters WHERE id BETWEEN ${first} AND ${last} ORDER BY id LIMIT ${LETTERS_PER_COMMIT} FOR UPDATE
      )) RETURNING *
    ), sent AS (
      INSERT INTO messages (writer, ${MAIL}) SELECT ${OPERATOR}, ${MAIL} FROM gone WHERE ${isRetry} ORDER BY id RETURNING id
    ), counted AS (
      ${addToWriter(`SELECT ${OPERATOR}, coalesce(max(id), 0), count(*), 0, -(SELECT count(*) FROM gone) FROM sent`)}
    ) SELECT count(*)::text FROM gone`;
}

/** The operator's access to a PostgreSQL store. It takes the store from nobody. */
export class PostgresAdmin implements StoreAdmin {
  constructor(private readonly target: Target) {}

  async read<Value>(task: (snapshot: Snapshot) => Promise<Value>): Promise<Value> {
    const { session, run } = await this.open();
    try {
      await run({
        text: `BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SELECT ${useSchema(this.target.schema)}`,
      });
      // The database is silent while it sorts a table, however long that takes.
      const value = await task(postgresSnapshot((statement) => session.run(statement)));
      await run({ text: 'COMMIT' });
      return value;
    } catch (error) {
      throw this.explain('use', error);
    } finally {
      await session.close();
    }
  }

  async *removeDeadLetters(action: 'retry' | 'drop', id: number | undefined): AsyncIterable<number> {
    const { session, run } = await this.open();
    // Each is one message to the database, so that a command which is paused holds no lock.
    const select = async (text: string): Promise<number> =>
      (await run({ text: beginWriting(this.target.schema) + text }))[0].integer();
    try {
      // A letter that is retried and dies again has a higher id, and is left alone.
      const last = id ?? (await select('SELECT coalesce(max(id), 0)::text FROM dead_letters'));
      for (let count = LETTERS_PER_COMMIT; count === LETTERS_PER_COMMIT;)
        yield (count = await select(removeLetters(action, id ?? 0, last)));
    } catch (error) {
      throw this.explain('use', error);
    } finally {
      await session.close();
    }
  }

  async create(fill: (add: AddEntry) => Promise<void>): Promise<void> {
    const { schema, name } = this.target;
    const { session, run } = await this.connect('make');
    try {
      // The lock keeps a server from making an empty store here meanwhile.
      const vacancies = await run({
        text: `BEGIN; ${lockSchema(schema)} SELECT '' WHERE ${isVacant(schema)}`,
      });
      if (vacancies.length === 0)
        throw adminFailure('make', name, 'its schema has tables, and is never overwritten');
      await run({ text: createIfVacant(schema) });
      const loader = new PostgresLoader(run);
      await fill((entry) => loader.add(entry));
      await loader.finish();
      await run({ text: 'COMMIT' });
    } catch (error) {
      throw this.explain('make', error);
    } finally {
      await session.close();
    }
  }

  private async connect(verb: 'use' | 'make'): Promise<{ session: Session; run: Run }> {
    const driver = await loadDriver();
    try {
      const session = new Session(driver, this.target);
      await session.connect();
      return { session, run: (statement) => session.run(statement, this.target.timeoutMs) };
    } catch (error) {
      throw adminFailure(verb, this.target.name, messageOf(error), error);
    }
  }

  private async open(): Promise<{ session: Session; run: Run }> {
    const connected = await this.connect('use');
    try {
      await checkStore(this.target.schema, connected.run);
      return connected;
    } catch (error) {
      await connected.session.close();
      throw adminFailure('use', this.target.name, messageOf(error), error);
    }
  }

  /** An error of the caller's own task stays as it is. */
  private explain(verb: 'use' | 'make', error: unknown): unknown {
    return error instanceof SqlError ? adminFailure(verb, this.target.name, error.message, error) : error;
  }
}
