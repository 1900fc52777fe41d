/** Checks the option `tls` of a listener or a client, so that a mistake in it is not blamed on the peer later. */
import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import {
  type ConnectionOptions,
  createSecureContext,
  type SecureContextOptions,
  type TlsOptions,
} from 'node:tls';
import { isDeepStrictEqual } from 'node:util';
import { messageOf } from '../contract/errors.js';
import { type PemKind, readPem } from './pem.js';

const KINDS = {
  ca: 'certificate',
  cert: 'certificate',
  key: 'private key',
  crl: 'revocation list',
} as const satisfies Record<string, PemKind>;

export type PemOption = keyof typeof KINDS;

/** What errors call an option. */
type Namer = (option: PemOption) => string;

/** An entry of `key` that has a passphrase of its own. */
interface KeyEntry {
  readonly pem: string;
  readonly passphrase?: string | undefined;
}

// These belong to Node's server and not to its secure context, so `setSecureContext` would ignore them.
const FIXED_AT_LISTEN = [
  'requestCert',
  'rejectUnauthorized',
  'handshakeTimeout',
  'SNICallback',
  'ALPNCallback',
  'ALPNProtocols',
  'pskCallback',
  'pskIdentityHint',
] as const;

function readOption(given: unknown, kind: PemKind, name: string): unknown {
  if (Array.isArray(given))
    return given.flatMap((each, at) => (each === '' ? [] : readOption(each, kind, `${name}[${at}]`)));
  if (kind !== 'private key' || !('pem' in Object(given))) return readPem(given, kind, name);
  return { ...(given as KeyEntry), pem: readPem((given as KeyEntry).pem, kind, name) };
}

/**
 * Node skips what it cannot read in `ca`, so programs work that have such a part. That gets a warning.
 * @param isNeeded Whether peers are verified with it. Then it is an error if nothing is left.
 */
function readAuthorities(given: unknown, name: string, isNeeded: boolean): string | string[] {
  const problems: Error[] = [];
  const read = (entry: unknown, entryName: string): string => {
    try {
      return entry === '' ? '' : readPem(entry, 'certificate', entryName, (error) => problems.push(error));
    } catch (error) {
      if (typeof entry !== 'string' && !ArrayBuffer.isView(entry)) throw error;
      problems.push(error as Error);
      return '';
    }
  };
  const all = Array.isArray(given)
    ? given.map((each, at) => read(each, `${name}[${at}]`))
    : [read(given, name)];
  const usable = all.filter((pem) => pem !== '');
  if (isNeeded && usable.length === 0 && problems.length > 0) throw problems[0];
  for (const { message } of problems)
    process.emitWarning(`shardrpc: ${message}. It is left out.`, { code: 'SHARDRPC_TLS_CA' });
  // An empty list, unlike an empty string, does not bring in Node's public authorities.
  return Array.isArray(given) || usable.length === 0 ? usable : usable[0];
}

function privateKeysOf({ key, passphrase: shared }: SecureContextOptions, name: string): KeyObject[] {
  return ([key].flat() as (string | KeyEntry)[]).map((entry) => {
    const { pem, passphrase = shared } = typeof entry === 'string' ? { pem: entry } : entry;
    try {
      return createPrivateKey({ key: pem, passphrase: passphrase ?? undefined });
    } catch (cause) {
      const problem = /ENCRYPTED[ \n]/.test(pem)
        ? `is encrypted, and ${passphrase ? 'the passphrase does not open it' : 'there is no passphrase'}`
        : 'has damaged PEM, or a kind of key that TLS cannot use';
      throw new TypeError(`${name} ${problem}`, { cause });
    }
  });
}

/** The first certificate of each chain. */
function leavesOf({ cert }: SecureContextOptions): X509Certificate[] {
  return cert ? [cert].flat().map((chain) => new X509Certificate(chain)) : [];
}

/** OpenSSL notices a wrong key only if it is of the certificate's own algorithm. */
function assertKeysFit(tls: SecureContextOptions, nameOf: Namer): void {
  if (!tls.key) return;
  const keys = privateKeysOf(tls, nameOf('key'));
  if (leavesOf(tls).every((leaf) => keys.some((key) => leaf.checkPrivateKey(key)))) return;
  throw new TypeError(
    `${nameOf('key')} and ${nameOf('cert')} are a mismatch: the key must be that of the first certificate`,
  );
}

/**
 * A copy of the options with their PEM in the strict form. Throws a `TypeError` that names what is wrong.
 * @param needsCa How much of `ca` must be readable.
 */
export function readTlsOptions<Options extends SecureContextOptions>(
  given: Options,
  nameOf: Namer = (option) => `tls.${option}`,
  needsCa: 'all' | 'some' | 'none' = 'some',
): Options {
  const tls = { ...given };
  for (const [option, kind] of Object.entries(KINDS) as [PemOption, PemKind][]) {
    // Node takes an empty string for an option that is not set.
    if (!given[option]) continue;
    const read =
      option === 'ca' && needsCa !== 'all'
        ? readAuthorities(given.ca, nameOf(option), needsCa === 'some')
        : readOption(given[option], kind, nameOf(option));
    Object.assign(tls, { [option]: read });
  }
  assertKeysFit(tls, nameOf);
  try {
    createSecureContext(tls);
  } catch (cause) {
    throw new TypeError(`The TLS options cannot be used: ${messageOf(cause)}`, { cause });
  }
  return tls;
}

/** The options of a client, with their `tls` read. */
export function withTlsRead<Options extends { readonly tls?: ConnectionOptions }>(options: Options): Options {
  // What is no object is left to the check of the options' types.
  if (typeof options?.tls !== 'object' || options.tls === null) return options;
  return {
    ...options,
    tls: readTlsOptions(options.tls, undefined, options.tls.rejectUnauthorized === false ? 'none' : 'some'),
  };
}

function isSet(value: unknown): boolean {
  return Array.isArray(value) ? value.some(Boolean) : Boolean(value);
}

export function hasIdentity(tls: TlsOptions | undefined): boolean {
  return (isSet(tls?.cert) && isSet(tls?.key)) || isSet(tls?.pfx) || isSet(tls?.SNICallback);
}

/** A listener's options after `setTls(changes)`. What is left out stays, because without `ca` other clients would be trusted. */
export function renewTlsOptions(current: TlsOptions, changes: TlsOptions): TlsOptions {
  if (typeof changes !== 'object' || changes === null)
    throw new TypeError('setTls() takes options such as { key, cert }');
  const fixed = FIXED_AT_LISTEN.find(
    (name) =>
      changes[name] !== undefined && !isDeepStrictEqual(changes[name] || false, current[name] || false),
  );
  if (fixed !== undefined) throw new TypeError(`setTls() cannot change ${fixed}, which is fixed by listen()`);
  const { key, cert, pfx, ...rest } = current;
  const identity = changes.pfx ? {} : changes.cert ? { key } : { key, cert, pfx };
  // An `undefined` must not switch a check off. For these, it is more likely a file that was not read, and is refused.
  const isGiven = ([name, value]: [string, unknown]): boolean =>
    value !== undefined || ['key', 'cert', 'ca'].includes(name);
  const given = Object.fromEntries(Object.entries(changes).filter(isGiven));
  // A file that is half written must not lock clients out.
  const tls = readTlsOptions<TlsOptions>({ ...rest, ...identity, ...given }, undefined, 'all');
  if (!hasIdentity(tls)) throw new TypeError('setTls() needs a key and a cert that are not empty');
  if (current.requestCert && isSet(current.ca) && !isSet(tls.ca))
    throw new TypeError("setTls() cannot remove tls.ca: Node's public authorities would vouch for clients");
  const expired = changes.cert && leavesOf(tls).find(({ validTo }) => Date.parse(validTo) < Date.now());
  if (expired) throw new TypeError(`tls.cert expired on ${expired.validTo}`);
  return tls;
}
