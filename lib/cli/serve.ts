import { messageOf, quote } from '../contract/errors.js';
import { createServer, type Listening, type ListenOptions, type Server } from '../index.js';
import { logUndeclared } from '../server/error-reports.js';
import { standardErrorLogger } from '../server/standard-error.js';
import { Log } from '../session/log.js';
import { choiceSetting } from '../session/settings.js';
import { isWeb, parseAddress } from '../transport/address.js';
import { nodeClock } from '../transport/node-clock.js';
import { asUsage, type Command, Exit, parse, UsageError } from './command.js';
import { loadMountables } from './mountables.js';
import { storeAt } from './store-location.js';
import { printable } from './terminal.js';
import { readTlsFiles, TLS_FLAGS, type TlsFlags } from './tls-files.js';

const DEFAULT_ADDRESS = '127.0.0.1:8888';

function parseShards(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (/^\d+$/.test(text)) return Number(text);
  throw new UsageError(`--shards takes a number of threads, but got ${quote(text)}`);
}

interface Entrance {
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

/** A second signal changes nothing: under npm, one Ctrl-C arrives twice. The drain has a limit of its own. */
function drainOnSignals(server: Server): void {
  // The user's modules may hold timers or sockets on this thread.
  const drain = (): void => void server.close().then(() => process.exit(Exit.OK));
  process.on('SIGINT', drain).on('SIGTERM', drain);
}

function renewOnHangUp(flags: TlsFlags, listeners: readonly Listening[]): void {
  process.on('SIGHUP', () => {
    try {
      const files = readTlsFiles(flags)!;
      for (const { setTls } of listeners) setTls(files);
      console.log('Read the certificate again');
    } catch (error) {
      console.error(`shardrpc serve: the certificate stays as it was: ${printable(messageOf(error))}`);
    }
  });
}

export const serve: Command = {
  summary: 'serve generated groups and handler modules',
  help: `Usage: shardrpc serve DIR|MODULE... [options]

DIR is the --out of shardrpc gen, or the folder of one group, as TypeScript or compiled.
MODULE is a file whose default export is stateful(Contract, ...) or implement(Contract, ...).
Warnings and errors, also those of handlers, go to standard error.
On SIGINT or SIGTERM the server answers the calls that it has and disposes of its handlers, for up to 10 seconds.
With --cert, SIGHUP makes it read the files of --cert, --key and --ca again.

      --listen ADDRESS   a port (on loopback), HOST:PORT, unix:PATH, or a tls://, ws:// or wss:// URL.
                         An http:// or https:// URL serves JSON too. May be repeated. Default: ${DEFAULT_ADDRESS}
      --classic ADDRESS  listen in the classic dialect, which reaches the methods that have a proc
      --cert FILE        with --key FILE, the certificate (PEM) for tls:// and wss://. A bare --listen then means TLS
      --ca FILE          require a client certificate from one of these authorities
      --origin ORIGIN    let pages of this site, such as https://app.example.com, call. May be repeated
      --store PATH|URL   the SQLite file or the postgres:// URL where stateful services keep their state.
                         The store is made if need be
      --shards N         threads for the handlers. Default: the cores less one
      --expose-errors declared
                         give a caller only the id of its call, in place of the error that the handler threw
      --no-reflection    do not tell clients what is served. shardrpc list and call then fail
      --tsconfig FILE    in place of the nearest tsconfig.json above DIR or MODULE`,

  async run(args) {
    const repeated = { type: 'string', multiple: true } as const;
    const { values, positionals: paths } = parse(args, {
      ...TLS_FLAGS,
      listen: repeated,
      classic: repeated,
      origin: repeated,
      shards: { type: 'string' },
      store: { type: 'string' },
      tsconfig: { type: 'string' },
      'expose-errors': { type: 'string' },
      'no-reflection': { type: 'boolean' },
    });
    if (paths.length === 0)
      throw new UsageError('Name the folder that shardrpc gen wrote, or a handler module');
    const entrances = entrancesOf(values, readTlsFiles(values));
    const logger = standardErrorLogger(nodeClock, 'shardrpc serve', { warnings: true });
    const options = {
      shards: parseShards(values.shards),
      store: values.store === undefined ? undefined : storeAt(values.store),
      reflection: !values['no-reflection'],
      exposeErrors: asUsage(() =>
        values['expose-errors'] === undefined
          ? undefined
          : choiceSetting('--expose-errors', values['expose-errors'], ['all', 'declared']),
      ),
      onError: logUndeclared(new Log(logger)),
      logger,
    };
    const server = asUsage(() => createServer(options));
    try {
      const mountables = await loadMountables(paths, values.tsconfig);
      const stateful = mountables.find(({ isStateful }) => isStateful);
      if (stateful !== undefined && options.store === undefined)
        throw new UsageError(
          `${stateful.contract.name} is stateful, so it needs --store PATH or --store URL`,
        );
      for (const { contract, moduleUrl, shards } of mountables) server.mount(contract, moduleUrl, { shards });
      const places: string[] = [];
      const secure: Listening[] = [];
      for (const entrance of entrances) {
        const listening = await server.listen(entrance.address, entrance.options);
        const { address } = listening;
        if (entrance.options.tls !== undefined) secure.push(listening);
        places.push(entrance.options.dialect === 'classic' ? `${address} (classic)` : address);
      }
      drainOnSignals(server);
      if (secure.length > 0) renewOnHangUp(values, secure);
      const names = mountables.map(({ contract }) => contract.name).join(', ');
      console.log(places.map((place) => `Serving ${names} at ${place}`).join('\n'));
      return Exit.OK;
    } catch (error) {
      await server.close();
      throw error;
    }
  },
};
