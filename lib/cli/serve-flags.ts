/** The command line of `serve`, checked. */
import { quote } from '../contract/errors.js';
import type { ListenOptions } from '../entry/listeners.js';
import { isHostName, parseAdminAddress } from '../observe/admin/address.js';
import { resolveServerOptions, type ServerOptions } from '../server/options.js';
import { choiceSetting } from '../session/settings.js';
import { isWeb, parseAddress } from '../transport/address.js';
import { asUsage, parse, UsageError } from './command.js';
import { storeAt } from './store-location.js';
import { readTlsFiles, TLS_FLAGS, type TlsFlags } from './tls-files.js';

export const DEFAULT_ADDRESS = '127.0.0.1:8888';

export interface ServeFlags {
  /** Generated folders and handler modules. */
  readonly paths: readonly string[];
  /** With `--out`, what the one path is generated from. */
  readonly inputs: readonly string[] | undefined;
  readonly watch: boolean;
  readonly config: string | undefined;
  readonly tsconfig: string | undefined;
  /** Only those that a flag sets, since they win over the config file. */
  readonly options: ServerOptions;
  readonly entrances: readonly Entrance[];
  readonly admin: string | undefined;
  readonly adminHosts: readonly string[];
  readonly tlsFiles: TlsFlags;
}

function parseShards(text: string): number {
  if (/^\d+$/.test(text)) return Number(text);
  throw new UsageError(`--shards takes a number of threads, but got ${quote(text)}`);
}

export interface Entrance {
  readonly address: string;
  readonly options: ListenOptions;
}

interface EntranceFlags {
  readonly listen?: string[] | undefined;
  readonly classic?: string[] | undefined;
  readonly origin?: string[] | undefined;
}

/** Gives each address the flags that apply to it. A flag that applies to none would only seem to protect. */
function entrancesOf(flags: EntranceFlags, files: TlsFlags | undefined): Entrance[] {
  const { classic = [], listen = classic.length > 0 ? [] : [DEFAULT_ADDRESS], origin: origins } = flags;
  if (files !== undefined && files.cert === undefined) throw new UsageError('--ca needs --cert and --key');
  const tls = files && { ...files, requestCert: files.ca !== undefined };
  const entranceOf = (address: string, dialect: 'native' | 'classic'): Entrance => {
    const parsed = asUsage(() => parseAddress(address));
    const isSecure = parsed.scheme === 'tls' || parsed.scheme === 'wss';
    if (isSecure && tls === undefined) throw new UsageError(`${parsed.scheme}:// needs --cert and --key`);
    const isBare = dialect === 'native' && parsed.scheme === 'tcp' && !address.includes('://');
    return {
      address,
      options: {
        dialect,
        tls: isSecure || isBare ? tls : undefined,
        origins: isWeb(parsed) ? origins : undefined,
      },
    };
  };
  const entrances = [
    ...listen.map((address) => entranceOf(address, 'native')),
    ...classic.map((address) => entranceOf(address, 'classic')),
  ];
  if (tls !== undefined && !entrances.some(({ options }) => options.tls))
    throw new UsageError('--cert needs a tls:// or a wss:// address');
  if (origins !== undefined && !entrances.some(({ options }) => options.origins))
    throw new UsageError('--origin needs a ws:// or a wss:// address');
  return entrances;
}

interface OptionFlags {
  readonly shards?: string | undefined;
  readonly store?: string | undefined;
  readonly 'expose-errors'?: string | undefined;
  readonly 'no-reflection'?: boolean | undefined;
}

function optionsOf(flags: OptionFlags): ServerOptions {
  const { shards, store, 'expose-errors': exposed } = flags;
  const options: ServerOptions = {
    ...(shards !== undefined && { shards: parseShards(shards) }),
    ...(store !== undefined && { store: storeAt(store) }),
    ...(exposed !== undefined && {
      exposeErrors: choiceSetting('--expose-errors', exposed, ['all', 'declared']),
    }),
    ...(flags['no-reflection'] && { reflection: false }),
  };
  resolveServerOptions(options);
  return options;
}

function checkAdmin(address: string | undefined, hosts: readonly string[]): void {
  if (address === undefined) {
    if (hosts.length > 0) throw new UsageError('--admin-host needs --admin');
    return;
  }
  if (asUsage(() => parseAdminAddress(address)) === undefined)
    throw new UsageError('--admin speaks plain HTTP, and takes a port or HOST:PORT');
  const wrong = hosts.find((host) => !isHostName(host));
  if (wrong !== undefined)
    throw new UsageError(
      `--admin-host takes a name without a port, such as rpc.example.com, but got ${quote(wrong)}`,
    );
}

export function parseServeFlags(args: string[]): ServeFlags {
  const text = { type: 'string' } as const;
  const repeated = { ...text, multiple: true } as const;
  const { values, positionals } = parse(args, {
    ...TLS_FLAGS,
    config: repeated,
    listen: repeated,
    classic: repeated,
    origin: repeated,
    admin: text,
    'admin-host': repeated,
    shards: text,
    store: text,
    tsconfig: text,
    'expose-errors': text,
    'no-reflection': { type: 'boolean' },
    watch: { type: 'boolean', default: false },
    out: { ...text, short: 'o' },
  });
  const { watch, out, tsconfig, admin, 'admin-host': adminHosts = [], config: configs = [] } = values;
  if (positionals.length === 0)
    throw new UsageError(
      out === undefined
        ? 'Name the folder that shardrpc gen wrote, or a handler module'
        : 'Name the files to generate from',
    );
  if (out !== undefined && !watch)
    throw new UsageError('--out needs --watch. Without it, run shardrpc gen first.');
  if (out === '') throw new UsageError('--out takes a folder');
  // To pass over one, or over a variable that a script has left empty, could drop the authentication.
  if (configs.length > 1 || configs[0] === '') throw new UsageError('--config takes one file');
  checkAdmin(admin, adminHosts);
  return {
    paths: out === undefined ? positionals : [out],
    inputs: out === undefined ? undefined : positionals,
    watch,
    config: configs.at(0),
    tsconfig,
    entrances: entrancesOf(values, readTlsFiles(values)),
    options: asUsage(() => optionsOf(values)),
    admin,
    adminHosts,
    tlsFiles: values,
  };
}
