import { quote } from '../contract/errors.js';
import { createServer, type Logger, type Server } from '../index.js';
import { parseAddress } from '../transport/address.js';
import { asUsage, type Command, Exit, parse, UsageError } from './command.js';
import { loadGroups } from './groups.js';
import { printable } from './terminal.js';

const DEFAULT_ADDRESS = '127.0.0.1:8888';

const ignore = (): void => {};
const report = (_fields: unknown, message: string): void =>
  console.error(`shardrpc serve: ${printable(message)}`);
const LOGGER: Logger = { debug: ignore, info: ignore, warn: report, error: report };

function parseShards(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (/^\d+$/.test(text)) return Number(text);
  throw new UsageError(`--shards takes a number of threads, but got ${quote(text)}`);
}

/** A second signal changes nothing: under npm, one Ctrl-C arrives twice. The drain has a limit of its own. */
function drainOnSignals(server: Server): void {
  // The user's modules may hold timers or sockets on this thread.
  const drain = (): void => void server.close().then(() => process.exit(Exit.OK));
  process.on('SIGINT', drain).on('SIGTERM', drain);
}

export const serve: Command = {
  summary: 'serve generated groups',
  help: `Usage: shardrpc serve DIR... [options]

DIR is the --out of shardrpc gen, or the folder of one group, as TypeScript or compiled.
On SIGINT or SIGTERM the server answers the calls that it has, for up to 10 seconds, and exits.

      --listen ADDRESS   a port (on loopback), HOST:PORT or unix:PATH. May be repeated. Default: ${DEFAULT_ADDRESS}
      --classic ADDRESS  listen in the classic dialect, which reaches the methods that have a proc
      --shards N         threads for the handlers. Default: the cores less one
      --no-reflection    do not tell clients what is served. shardrpc list and call then fail
      --tsconfig FILE    in place of the nearest tsconfig.json above DIR`,

  async run(args) {
    const addresses = { type: 'string', multiple: true } as const;
    const { values, positionals: paths } = parse(args, {
      listen: addresses,
      classic: addresses,
      shards: { type: 'string' },
      tsconfig: { type: 'string' },
      'no-reflection': { type: 'boolean' },
    });
    if (paths.length === 0) throw new UsageError('Name the folder that shardrpc gen wrote');
    const { classic = [], listen = classic.length > 0 ? [] : [DEFAULT_ADDRESS] } = values;
    for (const address of [...listen, ...classic]) asUsage(() => parseAddress(address));
    const options = {
      shards: parseShards(values.shards),
      reflection: !values['no-reflection'],
      logger: LOGGER,
    };
    const server = asUsage(() => createServer(options));
    try {
      const mountables = await loadGroups(paths, values.tsconfig);
      for (const { contract, moduleUrl, shards } of mountables) server.mount(contract, moduleUrl, { shards });
      const places: string[] = [];
      for (const address of listen) places.push((await server.listen(address)).address);
      for (const address of classic)
        places.push(`${(await server.listen(address, { dialect: 'classic' })).address} (classic)`);
      drainOnSignals(server);
      const names = mountables.map(({ contract }) => contract.name).join(', ');
      console.log(places.map((place) => `Serving ${names} at ${place}`).join('\n'));
      return Exit.OK;
    } catch (error) {
      await server.close();
      throw error;
    }
  },
};
