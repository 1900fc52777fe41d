import type { ConnectionOptions } from 'node:tls';

/** What is left out comes from the URL, or else from the `PG*` variables, as the package `pg` reads them. */
export interface PostgresOptions {
  /** A `postgres://` URL. The other options take precedence over it. */
  readonly connectionString?: string | undefined;
  /** A name, an IP address, or the folder of a Unix socket. */
  readonly host?: string | undefined;
  readonly port?: number | undefined;
  readonly database?: string | undefined;
  readonly user?: string | undefined;
  /** A function is asked for each new connection. */
  readonly password?: string | (() => string | Promise<string>) | undefined;
  readonly ssl?: boolean | ConnectionOptions | undefined;
  /** Default: `shardrpc`. */
  readonly application_name?: string | undefined;
  /** Settings for each session, such as `-c synchronous_commit=remote_apply`. PgBouncer refuses them. */
  readonly options?: string | undefined;
  /** The schema that holds the store's tables, and nothing else. Default: `shardrpc`. */
  readonly schema?: string | undefined;
  /** How long the database may be silent before its connection is replaced. Default: 10,000. */
  readonly timeoutMs?: number | undefined;
}
