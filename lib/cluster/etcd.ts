/** As much of etcd as a cluster uses, on the `etcd3` client. */
import type { Etcd3, IDuplexStream, IKeyValue, IOptions, ITxnRequest, IWatchResponse } from 'etcd3';
import { checkRecord, checkString, warnOfType } from '../contract/option-types.js';
import { assertKnownKeys } from '../contract/service.js';
import { importOptional } from '../transport/optional.js';
import { readTlsOptions } from '../transport/tls-options.js';

/** These go to the `etcd3` client. */
export interface EtcdOptions {
  /** Such as `'https://10.0.0.1:2379'`. Defaults to `'127.0.0.1:2379'`. */
  readonly hosts?: string | readonly string[];
  /** For TLS, and with a key and a chain for mutual TLS. */
  readonly credentials?: {
    readonly rootCertificate: Uint8Array | string;
    readonly privateKey?: Uint8Array | string;
    readonly certChain?: Uint8Array | string;
  };
  readonly auth?: { readonly username: string; readonly password: string };
  readonly grpcOptions?: Readonly<Record<string, unknown>>;
}

export interface Entry {
  readonly key: string;
  /** `undefined` if it was deleted. */
  readonly value: string | undefined;
  /** The revision that created it. */
  readonly createdAt: number;
}

/** What `Etcd.transact` requires of a key: the revision that created it, or 0 that it does not exist. */
export type Conditions = Readonly<Record<string, number>>;

/** A new value, or `undefined` to delete. */
export type Changes = Readonly<Record<string, string | undefined>>;

export interface Changeset {
  readonly revision: number;
  readonly entries: readonly Entry[];
}

const REQUEST_MS = 3000;

const GRPC_OPTIONS = {
  // gRPC would back off for up to two minutes, and a lease is over long before.
  'grpc.initial_reconnect_backoff_ms': 100,
  'grpc.max_reconnect_backoff_ms': 500,
  // Finds a connection that is gone without a word. etcd hangs up on pings under five seconds apart.
  'grpc.keepalive_time_ms': 10_000,
  'grpc.keepalive_timeout_ms': 3000,
  'grpc.max_receive_message_length': 64 * 1024 * 1024,
};

// The client's own breaker shuns a host for five seconds. Every request here is retried by its caller.
const NO_BREAKER = { execute: async (task: () => unknown) => await task() };

const CREDENTIAL_NAMES = { ca: 'rootCertificate', cert: 'certChain', key: 'privateKey', crl: '' };

function readCredentials(given: NonNullable<EtcdOptions['credentials']>): IOptions['credentials'] {
  const bytesOf = (pem: unknown): Buffer | undefined => (pem ? Buffer.from(pem as string) : undefined);
  const { ca, cert, key } = readTlsOptions(
    { ca: bytesOf(given.rootCertificate), cert: bytesOf(given.certChain), key: bytesOf(given.privateKey) },
    (option) => `etcd.credentials.${CREDENTIAL_NAMES[option]}`,
  );
  return { rootCertificate: bytesOf(ca)!, certChain: bytesOf(cert), privateKey: bytesOf(key) };
}

/** The first key after all those that start with `prefix`, which ends in a slash. */
const endOf = (prefix: string): Buffer => Buffer.from(`${prefix.slice(0, -1)}0`);

function entryOf({ key, value, create_revision }: IKeyValue, deleted = false): Entry {
  return { key: String(key), value: deleted ? undefined : String(value), createdAt: Number(create_revision) };
}

function checkTypes({ credentials, auth, grpcOptions }: EtcdOptions): void {
  for (const [name, value] of Object.entries({ credentials, auth, grpcOptions }))
    checkRecord(`etcd.${name}`, value);
  for (const name of ['username', 'password'] as const) checkString(`etcd.auth.${name}`, auth?.[name]);
  for (const name of ['rootCertificate', 'privateKey', 'certChain'] as const) {
    const pem = credentials?.[name];
    if (pem !== undefined && typeof pem !== 'string' && !ArrayBuffer.isView(pem))
      warnOfType(`etcd.credentials.${name}`, 'a string or a Uint8Array', pem);
  }
}

export class Etcd {
  private readonly streams = new Set<{ cancel(): void }>();
  private closed = false;

  private constructor(
    private readonly client: Etcd3,
    readonly label: string,
  ) {}

  static async open(options: EtcdOptions = {}): Promise<Etcd> {
    assertKnownKeys(options, ['hosts', 'credentials', 'auth', 'grpcOptions'], 'etcd');
    const { hosts = '127.0.0.1:2379', credentials, auth, grpcOptions } = options;
    const list = [hosts].flat();
    if (list.length === 0 || list.some((host) => typeof host !== 'string' || /^$|@/.test(host)))
      throw new TypeError("etcd.hosts must be one or more of 'host:port'. A password goes in etcd.auth.");
    checkTypes(options);
    const { Etcd3 } = await importOptional<typeof import('etcd3')>('A cluster', 'etcd3');
    const client = new Etcd3({
      hosts: list,
      auth,
      credentials: credentials && readCredentials(credentials),
      grpcOptions: { ...GRPC_OPTIONS, ...grpcOptions },
      defaultCallOptions: ({ isStream }) => (isStream ? {} : { deadline: Date.now() + REQUEST_MS }),
      faultHandling: { host: () => NO_BREAKER } as unknown as IOptions['faultHandling'],
    });
    return new Etcd(client, list.join(', '));
  }

  /** One key, or with a slash at the end everything under it, as a majority of etcd has it now. */
  async read(key: string): Promise<Changeset> {
    const range_end = key.endsWith('/') ? endOf(key) : undefined;
    const { header, kvs } = await this.client.kv.range({ key: Buffer.from(key), range_end });
    return { revision: Number(header.revision), entries: kvs.map((pair) => entryOf(pair)) };
  }

  /** Makes all the changes or none, and resolves to their revision or to 0. What it puts ends with `lease`. */
  async transact(conditions: Conditions, changes: Changes, lease?: string): Promise<number> {
    const request: ITxnRequest = {
      compare: Object.entries(conditions).map(([key, create_revision]) => ({
        key: Buffer.from(key),
        target: 'Create',
        result: 'Equal',
        create_revision,
      })),
      success: Object.entries(changes).map(([key, value]) =>
        value === undefined
          ? { request_delete_range: { key: Buffer.from(key) } }
          : { request_put: { key: Buffer.from(key), value: Buffer.from(value), lease } },
      ),
    };
    const { succeeded, header } = await this.client.kv.txn(request);
    return succeeded ? Number(header.revision) : 0;
  }

  /** Makes a lease. etcd may make it longer than asked. */
  async grant(ttlMs: number): Promise<{ id: string; ttlMs: number }> {
    const { ID, TTL } = await this.client.leaseClient.leaseGrant({ TTL: Math.ceil(ttlMs / 1000) });
    return { id: ID, ttlMs: Number(TTL) * 1000 };
  }

  /** Resolves to the time that the lease has from now on, which is 0 if it is gone. */
  async renew(id: string, timeoutMs: number): Promise<number> {
    const stream = await this.client.leaseClient.leaseKeepAlive({ deadline: Date.now() + timeoutMs });
    let ttlMs: number | undefined;
    await this.exchange(stream, { ID: id }, ({ TTL }) => {
      ttlMs = Math.max(0, Number(TTL) * 1000);
      return false;
    });
    if (ttlMs === undefined) throw new Error('etcd did not answer');
    return ttlMs;
  }

  async revoke(id: string): Promise<void> {
    await this.client.leaseClient.leaseRevoke({ ID: id });
  }

  /** Passes on the changes under `prefix` after `revision`, for `durationMs`. Resolves to false if they are no longer to be had. */
  async watch(
    prefix: string,
    revision: number,
    durationMs: number,
    onChanges: (changes: Changeset) => void,
  ): Promise<boolean> {
    const stream = await this.client.watchClient.watch();
    const create_request = {
      key: Buffer.from(prefix),
      range_end: endOf(prefix),
      start_revision: revision + 1,
    };
    let caughtUp = true;
    const onResponse = ({ canceled, events }: IWatchResponse): boolean => {
      const entries = events.map(({ type, kv }) => entryOf(kv, type === 'Delete'));
      if (entries.length > 0) onChanges({ revision: Number(events.at(-1)!.kv.mod_revision), entries });
      return (caughtUp = !canceled);
    };
    await this.exchange(stream, { create_request }, onResponse, AbortSignal.timeout(Math.ceil(durationMs)));
    return caughtUp;
  }

  close(): void {
    this.closed = true;
    for (const stream of this.streams) stream.cancel();
    this.client.close();
  }

  /** Sends one request, and reads responses for as long as `onResponse` returns true. */
  private exchange<Request, Response>(
    stream: IDuplexStream<Request, Response>,
    request: Request,
    onResponse: (response: Response) => boolean,
    stop?: AbortSignal,
  ): Promise<void> {
    return new Promise((resolve, reject) => {
      const finish = (error?: Error): void => {
        if (!this.streams.delete(stream)) return;
        // The client takes an error on a stream that is still writable for a failure of its host.
        stream.end();
        stream.cancel();
        if (error === undefined) resolve();
        else reject(error);
      };
      this.streams.add(stream);
      stop?.addEventListener('abort', () => finish());
      stream.on('error', finish).on('end', () => finish(new Error('etcd ended the stream')));
      stream.on('data', (response) => {
        try {
          if (this.streams.has(stream) && !onResponse(response)) finish();
        } catch (error) {
          finish(error as Error);
        }
      });
      if (this.closed) finish(new Error('the connection to etcd is closed'));
      else stream.write(request);
    });
  }
}
