/** The gRPC channels to one etcd node. `etcd3` makes them, and makes them anew when a call fails. */
import { isIP } from 'node:net';
import { checkServerIdentity, type PeerCertificate } from 'node:tls';
import type { ICallable, IOptions } from 'etcd3';
import type { HostSettings } from './etcd-options.js';

export type Etcd3Module = typeof import('etcd3');

export interface Channels extends Pick<ICallable<unknown>, 'withConnection'> {
  close(): void;
}

type ChannelFactory = (address: string, credentials: object, options: object) => unknown;
type ChannelClass = new (...args: Parameters<ChannelFactory>) => unknown;

/** gRPC's `ChannelCredentials`. */
interface CredentialsClass {
  createSsl(
    ca: Buffer | undefined,
    key: Buffer | undefined,
    cert: Buffer | undefined,
    verify: object,
  ): object;
}

// The client's own breaker shuns a host for five seconds.
const NO_BREAKER = { execute: async (task: () => unknown) => await task() };

const NAME_OVERRIDE = 'grpc.ssl_target_name_override';
const PLACEHOLDER_NAME = 'etcd.invalid';
const REFUSES_IP_AS_SERVER_NAME = parseInt(process.versions.node) >= 25;

function channelsOf({ Etcd3 }: Etcd3Module, { address, credentials, grpcOptions }: HostSettings): Channels {
  // The client's own methods cannot be cancelled, and log in on a channel that lacks `grpcOptions`.
  class Client extends Etcd3 {
    readonly channels = this.pool;
  }
  const faultHandling = { host: () => NO_BREAKER } as unknown as IOptions['faultHandling'];
  return new Client({ hosts: address, credentials, grpcOptions, faultHandling }).channels;
}

/** What the node's certificate must be for, or `undefined` without TLS. */
function certifiedName({ address, credentials, grpcOptions }: HostSettings): string | undefined {
  if (!credentials && !address.startsWith('https:')) return undefined;
  const override = grpcOptions[NAME_OVERRIDE];
  if (override && typeof override === 'string') return override;
  const [first = ''] = address.replace(/^(https?:\/\/)?(dns:(\/\/[^/]*\/)?|ipv[46]:)?/, '').split(',');
  return isIP(first) === 0 ? first.replace(/:\d+$/, '').replace(/^\[(.*)]$/, '$1') : first;
}

/** `etcd3` does not export its copy of gRPC, so the class is taken from a channel that never connects. */
async function defaultChannelFactory(etcd3: Etcd3Module, settings: HostSettings): Promise<ChannelFactory> {
  const sample = channelsOf(etcd3, settings);
  const Channel = await sample.withConnection('KV', ({ client }) => client.getChannel().constructor);
  sample.close();
  return (...args) => new (Channel as ChannelClass)(...args);
}

/**
 * gRPC always sends a server name, and Node throws if that is an IP address. With these settings it sends a placeholder,
 * and the certificate is checked against `ip` all the same.
 */
async function verifyingIp(etcd3: Etcd3Module, settings: HostSettings, ip: string): Promise<HostSettings> {
  const { credentials, grpcOptions } = settings;
  const newChannel =
    (grpcOptions.channelFactoryOverride as ChannelFactory | undefined) ??
    (await defaultChannelFactory(etcd3, settings));
  const verify = {
    checkServerIdentity: (_name: string, cert: PeerCertificate) => checkServerIdentity(ip, cert),
  };
  // Channels share a connection only if they share their credentials.
  let verifying: object | undefined;
  const channelFactoryOverride: ChannelFactory = (address, given, options) => {
    const { rootCertificate, privateKey, certChain } = credentials ?? {};
    const Credentials = given.constructor as unknown as CredentialsClass;
    verifying ??= Credentials.createSsl(rootCertificate, privateKey, certChain, verify);
    return newChannel(address, verifying, { ...options, [NAME_OVERRIDE]: PLACEHOLDER_NAME });
  };
  return { ...settings, grpcOptions: { ...grpcOptions, channelFactoryOverride } };
}

/** Nothing connects before the first call. */
export async function openChannels(etcd3: Etcd3Module, settings: HostSettings): Promise<Channels> {
  const name = certifiedName(settings) ?? '';
  const needsPlaceholder = REFUSES_IP_AS_SERVER_NAME && isIP(name) !== 0;
  return channelsOf(etcd3, needsPlaceholder ? await verifyingIp(etcd3, settings, name) : settings);
}
