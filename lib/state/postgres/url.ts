/**
 * Reads a `postgres://` URL. `pg` could, but it lets a URL override the options even where it says nothing, such as a
 * function for the password. No error here quotes the URL.
 */
import { readFileSync } from 'node:fs';
import type { ConnectionOptions } from 'node:tls';
import type { PostgresOptions } from './options.js';

/** A mode that libpq lets go unverified is verified here, as in `pg`. */
const SSL_MODES: Record<string, ConnectionOptions | false> = {
  disable: false,
  'no-verify': { rejectUnauthorized: false },
  prefer: {},
  require: {},
  'verify-ca': { checkServerIdentity: () => undefined },
  'verify-full': {},
};
const SSL_FILES = { sslrootcert: 'ca', sslcert: 'cert', sslkey: 'key' };
const PARAMETERS = [
  ...['host', 'port', 'dbname', 'user', 'password', 'application_name', 'options', 'schema', 'sslmode'],
  ...Object.keys(SSL_FILES),
];

export interface ParsedUrl {
  readonly options: PostgresOptions;
  /** It reads the files each time, so that a new connection has a renewed certificate. */
  readTls(): ConnectionOptions | false | undefined;
}

/** It is also true of one that lacks a slash, which must not pass for the name of a file. */
export const isPostgresUrl = (text: string): boolean => /^postgres(ql)?:/i.test(text);

function refuse(why: string): never {
  throw new TypeError(`The URL of a PostgreSQL store ${why}`);
}

/** The parts of the URL, under the names of the parameters that could stand for them. */
function parametersOf(text: string): Map<string, string> | undefined {
  // The parser takes no user without a host, which is how the URL of a Unix socket may be written.
  const withHost = text.replace(/^([^/]*\/\/[^/]*@)\//, '$1-/');
  try {
    const { hostname, port, pathname, username, password, search, searchParams, hash } = new URL(withHost);
    // A bare `/`, `?` or `#` in a password would make parts of it the port or the database, which are shown.
    if (hash !== '' || pathname.includes('@') || (pathname === '' && search.includes('@'))) return undefined;
    const host = withHost === text ? hostname.replace(/^\[(.*)\]$/, '$1') : '';
    const parts = Object.entries({ host, port, dbname: pathname.slice(1), user: username, password });
    const decoded = parts.map(([name, part]): [string, string] => [name, decodeURIComponent(part)]);
    return new Map([...decoded.filter(([, part]) => part !== ''), ...searchParams]);
  } catch {
    return undefined;
  }
}

/** Throws `TypeError`. */
export function parseUrl(text: string): ParsedUrl {
  const given =
    (isPostgresUrl(text) && /^\w+:\/\//.test(text) ? parametersOf(text) : undefined) ??
    refuse(
      'must be like postgres://user:password@host:5432/database, with special characters percent-encoded',
    );
  if ([...given.keys()].some((name) => !PARAMETERS.includes(name)))
    refuse(`may have only these parameters: ${PARAMETERS.join(', ')}`);
  const mode = given.get('sslmode');
  if (mode !== undefined && !Object.hasOwn(SSL_MODES, mode))
    refuse(`has one of these as its sslmode: ${Object.keys(SSL_MODES).join(', ')}`);
  const files = Object.entries(SSL_FILES).filter(([name]) => given.has(name));
  return {
    options: {
      host: given.get('host'),
      port: given.has('port') ? Number(given.get('port')) : undefined,
      database: given.get('dbname'),
      user: given.get('user'),
      password: given.get('password'),
      application_name: given.get('application_name'),
      options: given.get('options'),
      schema: given.get('schema'),
    },
    readTls() {
      if (mode === undefined && files.length === 0) return undefined;
      const checks = SSL_MODES[mode ?? 'verify-full'];
      const read = ([name, option]: [string, string]): [string, Buffer] => [
        option,
        readFileSync(given.get(name)!),
      ];
      return checks && { ...checks, ...Object.fromEntries(files.map(read)) };
    },
  };
}
