/** Checks the option `etcd`, and makes of it the settings for each host. */
import { checkRecord, checkString, warnOfType } from '../contract/option-types.js';
import { assertKnownKeys } from '../contract/service.js';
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

export interface HostSettings {
  readonly address: string;
  readonly credentials: { rootCertificate: Buffer; privateKey?: Buffer; certChain?: Buffer } | undefined;
  readonly auth: EtcdOptions['auth'];
  readonly grpcOptions: Readonly<Record<string, unknown>>;
}

const GRPC_OPTIONS = {
  // gRPC would back off for up to two minutes, and a lease is over long before.
  'grpc.initial_reconnect_backoff_ms': 100,
  'grpc.max_reconnect_backoff_ms': 500,
  // Finds a connection that is gone without a word. etcd hangs up on pings under five seconds apart.
  'grpc.keepalive_time_ms': 10_000,
  'grpc.keepalive_timeout_ms': 3000,
  'grpc.max_receive_message_length': 64 * 1024 * 1024,
  // gRPC would follow `https_proxy` and its like, even to loopback.
  'grpc.enable_http_proxy': 0,
};

const CREDENTIAL_NAMES = { ca: 'rootCertificate', cert: 'certChain', key: 'privateKey', crl: '' };

function readCredentials(given: NonNullable<EtcdOptions['credentials']>): HostSettings['credentials'] {
  const bytesOf = (pem: unknown): Buffer | undefined => (pem ? Buffer.from(pem as string) : undefined);
  const { ca, cert, key } = readTlsOptions(
    { ca: bytesOf(given.rootCertificate), cert: bytesOf(given.certChain), key: bytesOf(given.privateKey) },
    (option) => `etcd.credentials.${CREDENTIAL_NAMES[option]}`,
  );
  return { rootCertificate: bytesOf(ca)!, certChain: bytesOf(cert), privateKey: bytesOf(key) };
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

export function readEtcdOptions(options: EtcdOptions): HostSettings[] {
  assertKnownKeys(options, ['hosts', 'credentials', 'auth', 'grpcOptions'], 'etcd');
  const { hosts = '127.0.0.1:2379', auth } = options;
  const list = [hosts].flat();
  if (list.length === 0 || list.some((host) => typeof host !== 'string' || /^$|@/.test(host)))
    throw new TypeError("etcd.hosts must be one or more of 'host:port'. A password goes in etcd.auth.");
  checkTypes(options);
  const credentials = options.credentials && readCredentials(options.credentials);
  if (!credentials && new Set(list.map((host) => host.startsWith('https:'))).size > 1)
    throw new TypeError('etcd.hosts cannot be a mix of secure and insecure hosts');
  const grpcOptions = { ...GRPC_OPTIONS, ...options.grpcOptions };
  return list.map((address) => ({ address, credentials, auth, grpcOptions }));
}
