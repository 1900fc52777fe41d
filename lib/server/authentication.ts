import type { PeerCertificate } from 'node:tls';
import { isDeepStrictEqual, types } from 'node:util';
import { deserialize, serialize } from 'node:v8';
import { type Failure, refusal } from '../contract/errors.js';
import { asyncContexts } from '../session/async-context.js';
import type { Log } from '../session/log.js';
import type { PeerFacts } from '../transport/connection.js';

/** What is known of a peer that wants a client session, or wants its own back on a new connection. */
export interface AuthenticationRequest {
  /** The client's option `credentials`. It is whatever a stranger sent, so check its type. */
  readonly credentials: unknown;
  readonly remoteAddress: string | undefined;
  /** Its TLS certificate, if it has one that was verified. */
  readonly certificate: PeerCertificate | undefined;
  /** Those of a WebSocket's HTTP request, with lower-case names. */
  readonly headers: Readonly<Record<string, string | string[] | undefined>> | undefined;
}

export interface AuthenticationOptions {
  /**
   * Runs for each connection, before any call. What it returns, which must be plain data, is `principal` in each
   * `CallContext`. It refuses the peer by throwing, or by returning `undefined`, `null`, `false` or `''`.
   */
  readonly authenticate?: (request: AuthenticationRequest) => unknown;
  /** Whether a new connection's principal may resume the other's client session. By default they must be equal in depth. */
  readonly samePrincipal?: (earlier: never, later: never) => boolean;
}

// The same for every reason, so that it tells a stranger nothing.
export const NOT_ACCEPTED = refusal('UNAUTHENTICATED', 'the server did not accept the credentials');

const RECORDS = ['Object', 'Array'];
const COLLECTIONS = ['Map', 'Set'];
const LEAVES = ['Date', 'Uint8Array', 'Buffer'];

/** The name of a value's class, if that is built in. Under jest, such classes exist once in each of two realms. */
function builtInClassOf(value: object): string {
  const prototype = Object.getPrototypeOf(value) as object | null;
  // Node gives a certificate's subject no prototype.
  if (prototype === null) return 'Object';
  if (prototype === Buffer.prototype) return 'Buffer';
  // A date from fake timers is of a subclass, and names the real class itself.
  const owner = types.isDate(value) && Object.hasOwn(value, 'constructor') ? value : prototype;
  const Class: unknown = Object.getOwnPropertyDescriptor(owner, 'constructor')?.value;
  return typeof Class === 'function' && String(Class).endsWith('{ [native code] }') ? Class.name : '';
}

/** An instance would reach the shards without its methods, and two could differ only in private fields. */
export function isPlainData(root: unknown): boolean {
  const values = new Set([root]);
  for (const value of values) {
    if (typeof value === 'function' || typeof value === 'symbol') return false;
    if (typeof value !== 'object' || value === null) continue;
    const name = builtInClassOf(value);
    if (LEAVES.includes(name)) continue;
    if (COLLECTIONS.includes(name)) for (const item of value as Iterable<unknown>) values.add(item);
    else if (RECORDS.includes(name)) for (const item of Object.values(value)) values.add(item);
    else return false;
  }
  return true;
}

export class Authenticator {
  private constructor(
    private readonly options: AuthenticationOptions,
    private readonly log: Log,
  ) {}

  static from({ authenticate, samePrincipal }: AuthenticationOptions, log: Log): Authenticator | undefined {
    for (const [name, value] of Object.entries({ authenticate, samePrincipal })) {
      if (value !== undefined && typeof value !== 'function')
        throw new TypeError(`${name} must be a function`);
    }
    return authenticate && new Authenticator({ authenticate, samePrincipal }, log);
  }

  /** Never rejects. What the hook throws is not logged, because it may quote the credentials. */
  async check(
    json: string | undefined,
    { remoteAddress, certificate, headers }: PeerFacts,
  ): Promise<{ principal: unknown } | Failure> {
    let why = 'authenticate() named no principal';
    try {
      const credentials: unknown = json === undefined ? undefined : JSON.parse(json);
      const request = {
        credentials,
        remoteAddress,
        certificate: certificate as PeerCertificate | undefined,
        headers,
      };
      const principal = await asyncContexts.root.run(() => this.options.authenticate!(request));
      if (principal || principal === 0) {
        // A copy, made as for a shard, so that every thread sees the same whatever becomes of the original.
        if (isPlainData(principal)) return { principal: deserialize(serialize(principal)) };
        why = 'what authenticate() returns must be plain data, with no functions or instances of classes';
      }
    } catch {
      why = 'authenticate() threw';
    }
    this.log.write('warn', `refused a client: ${why}`, { remoteAddress });
    return NOT_ACCEPTED;
  }

  isSame(earlier: unknown, later: unknown): boolean {
    try {
      const same = this.options.samePrincipal ?? isDeepStrictEqual;
      return asyncContexts.root.run(() => same(earlier as never, later as never)) === true;
    } catch {
      // Then they are not known to be the same.
      return false;
    }
  }

  mayResume(earlier: unknown, later: unknown): boolean {
    if (this.isSame(earlier, later)) return true;
    this.log.write('warn', "refused a client: it tried to resume another principal's client session");
    return false;
  }
}
