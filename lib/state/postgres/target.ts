/** Where a PostgreSQL store is, as a user gives it. No error here quotes a value, which might hold the password. */
import type { ClientConfig } from 'pg';
import { isObject } from '../../codec/objects.js';
import { quote } from '../../contract/errors.js';
import { MAX_DELAY_MS } from '../../session/clock.js';
import type { PostgresOptions } from './options.js';
import { parseUrl } from './url.js';

export interface Target {
  /** Without the password. */
  readonly name: string;
  readonly schema: string;
  readonly timeoutMs: number;
  /** A function, so that printing a target shows no secret. */
  config(): ClientConfig;
}

const DEFAULT_SCHEMA = 'shardrpc';
const DEFAULT_TIMEOUT_MS = 10_000;
const MOST_NAME_BYTES = 63;

type Rule = readonly [expected: string, test: (value: unknown) => boolean];

const TEXT: Rule = ['a string', (value) => typeof value === 'string'];
const upTo = (most: number): Rule => [
  `a whole number from 1 to ${most}`,
  (value) => Number.isInteger(value) && (value as number) >= 1 && (value as number) <= most,
];

const RULES: Record<keyof PostgresOptions, Rule> = {
  connectionString: TEXT,
  host: TEXT,
  port: upTo(65_535),
  database: TEXT,
  user: TEXT,
  password: ['a string or a function', (value) => typeof value === 'string' || typeof value === 'function'],
  ssl: ['a boolean or the options of tls.connect', (value) => typeof value === 'boolean' || isObject(value)],
  application_name: TEXT,
  options: TEXT,
  schema: [
    `a name of 1 to ${MOST_NAME_BYTES} bytes that does not start with pg_`,
    (value) =>
      typeof value === 'string' &&
      /^(?!pg_|\$user$)[^\0]+$/.test(value) &&
      Buffer.byteLength(value) <= MOST_NAME_BYTES,
  ],
  timeoutMs: upTo(MAX_DELAY_MS),
};

function check(options: object): void {
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(RULES, name))
      throw new TypeError(
        `postgres() has no option ${quote(name)}. It has: ${Object.keys(RULES).join(', ')}`,
      );
    const [expected, test] = RULES[name as keyof PostgresOptions];
    if (value !== undefined && !test(value)) throw new TypeError(`postgres(): ${name} must be ${expected}`);
  }
}

const defined = <Options extends object>(options: Options): Options =>
  Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined)) as Options;

function nameOf({ host = '', port, database = '', user, schema }: PostgresOptions): string {
  const place = host.includes(':') ? `[${host}]` : encodeURIComponent(host);
  const who = user === undefined ? '' : `${encodeURIComponent(user)}@`;
  const query = schema === undefined ? '' : `?schema=${encodeURIComponent(schema)}`;
  return `postgres://${who}${place}${port === undefined ? '' : `:${port}`}/${encodeURIComponent(database)}${query}`;
}

/** Throws `TypeError`. */
export function targetOf(given: string | URL | PostgresOptions): Target {
  const all = typeof given === 'string' || given instanceof URL ? { connectionString: String(given) } : given;
  if (!isObject(all))
    throw new TypeError("postgres() takes a URL, such as 'postgres://user@host/database', or options");
  check(all);
  const { connectionString, ...explicit }: PostgresOptions = all;
  const url = connectionString === undefined ? undefined : parseUrl(connectionString);
  const options = { ...defined(url?.options ?? {}), ...defined(explicit) };
  check(options);
  const { schema = DEFAULT_SCHEMA, timeoutMs = DEFAULT_TIMEOUT_MS, ssl, ...connection } = options;
  return {
    name: nameOf(options),
    schema,
    timeoutMs,
    config() {
      const ofUrl = ssl === false ? false : url?.readTls();
      if (!ssl && !ofUrl) return { ...connection, ssl: ssl ?? ofUrl };
      // Without `host`, a server that is named by its IP address would need a certificate for localhost.
      const host = connection.host ?? process.env.PGHOST;
      return { ...connection, ssl: { host, ...(ofUrl || {}), ...(ssl === true ? {} : ssl) } };
    },
  };
}
