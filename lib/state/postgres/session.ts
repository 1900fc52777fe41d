/** One connection to the database, and what each of its failures means for the store. */
import type { Socket } from 'node:net';
import type { Client, QueryArrayResult } from 'pg';
import { messageOf } from '../../contract/errors.js';
import { importOptional } from '../../transport/optional.js';
import { StoreError, type StoreFault } from '../store.js';
import { Line } from './line.js';
import { STALE, type Statement } from './routine.js';
import type { Target } from './target.js';

type Driver = typeof import('pg');

// The database ends a connection that sends it a message of a gibibyte.
const MOST_STATEMENT_BYTES = 1000 * 1024 * 1024;
export const CLOSE_GRACE_MS = 1000;
const KEEP_ALIVE_MS = 30_000;
const AS_TEXT = { getTypeParser: () => String } as never;

// Broken connections, a standby, a lack of memory or connections, a lock not got in time, shutdowns and cancelling.
const PASSING = /^(08|25006|53[23]00|55P03|57)/;
const DAMAGE = /^XX00[12]/;

export async function loadDriver(): Promise<Driver> {
  return (await importOptional<{ default: Driver }>('postgres()', 'pg')).default;
}

/** It has nothing of the driver's error but its words and code: the rest may quote stored values. */
export class SqlError extends StoreError {
  constructor(
    fault: StoreFault,
    message: string,
    readonly sqlState?: string,
  ) {
    super(fault, message);
  }
}

export class SilenceError extends SqlError {}

/** A name with several addresses fails with an `AggregateError` that has no words of its own. */
const wordsOf = (error: unknown): string =>
  error instanceof AggregateError ? error.errors.map(messageOf).join(', ') : messageOf(error);

export class Session {
  isBroken = false;
  private readonly client: Client;
  private readonly ended: Promise<void>;
  private warning: string | undefined = undefined;

  /** Throws a `SqlError`, as when the file of a certificate is missing. */
  constructor(
    private readonly driver: Driver,
    target: Target,
  ) {
    try {
      this.client = new driver.Client({
        fallback_application_name: 'shardrpc',
        keepAlive: true,
        keepAliveInitialDelayMillis: KEEP_ALIVE_MS,
        connectionTimeoutMillis: target.timeoutMs,
        ...target.config(),
      });
    } catch (error) {
      throw new SqlError('unreachable', wordsOf(error));
    }
    this.client.on('error', () => this.destroy());
    this.client.on('notice', ({ file, message }) => {
      // It has no code of its own, and other warnings say nothing of the commit.
      if (file === 'syncrep.c') this.warning = message;
    });
    this.ended = new Promise((resolve) => this.socket.once('close', () => resolve()));
  }

  private get socket(): Socket {
    return this.client.connection.stream as Socket;
  }

  async connect(): Promise<void> {
    try {
      await this.client.connect();
    } catch (error) {
      this.destroy();
      throw new SqlError('unreachable', wordsOf(error));
    }
    this.socket.on('timeout', () => {
      const silence = `PostgreSQL has not answered for ${this.socket.timeout} ms`;
      this.socket.destroy(new SilenceError('unreachable', silence));
    });
  }

  /**
   * Resolves to the rows of the last statement, which has one column. Rejects with a `SqlError`.
   * @param timeoutMs For how long no byte may move, or 0.
   */
  async run({ text, values = [] }: Statement, timeoutMs = 0): Promise<Line[]> {
    const size = values.reduce<number>((sum, value) => sum + (Buffer.isBuffer(value) ? value.length : 0), 0);
    if (size > MOST_STATEMENT_BYTES)
      throw new SqlError('refused', `PostgreSQL cannot take ${size} bytes at once`);
    this.warning = undefined;
    this.socket.setTimeout(timeoutMs);
    try {
      const results = await this.client.query({
        text,
        values: [...values],
        rowMode: 'array',
        types: AS_TEXT,
      });
      // A commit whose wait for a replica is cancelled succeeds with a warning, and may be lost in a failover.
      if (this.warning !== undefined) throw new Error(this.warning);
      const { rows } = [results].flat().at(-1) as QueryArrayResult<[string | null]>;
      return rows.map(([line]) => new Line(line ?? ''));
    } catch (error) {
      const failure = await this.explain(error);
      if (failure.fault === 'unreachable') this.destroy();
      throw failure;
    } finally {
      this.socket.setTimeout(0);
    }
  }

  /** Resolves when the socket has closed. A transaction that is open is undone. */
  close(): Promise<void> {
    if (!this.isBroken) {
      this.socket.setTimeout(CLOSE_GRACE_MS);
      void this.client.end();
    }
    this.isBroken = true;
    return this.ended;
  }

  destroy(): void {
    this.isBroken = true;
    this.socket.destroy();
  }

  private async explain(error: unknown): Promise<SqlError> {
    if (error instanceof SqlError) return error;
    if (!(error instanceof this.driver.DatabaseError)) return new SqlError('unreachable', wordsOf(error));
    const { code = '', message } = error;
    if (code === STALE) return new SqlError('stale', message, code);
    if (PASSING.test(code) || !(await this.isAlive())) return new SqlError('unreachable', message, code);
    return new SqlError(DAMAGE.test(code) ? 'damaged' : 'refused', message, code);
  }

  /** Only an error that the connection outlives has undone its transaction. A panic may come after the commit. */
  private isAlive(): Promise<boolean> {
    return this.client.query('').then(
      () => true,
      () => false,
    );
  }
}
