/** The server that `serve` runs. It loads in one step and listens in another, so that `--watch` can try a change first. */
import { loadTypeScript } from '../../workers/typescript.js';
import { messageOf } from '../contract/errors.js';
import type { Listening } from '../entry/listeners.js';
import { createServer, holdReadiness, managerOf, type Server } from '../entry/server.js';
import { logUndeclared } from '../server/error-reports.js';
import type { ServerOptions } from '../server/options.js';
import { standardErrorLogger } from '../server/standard-error.js';
import { Log } from '../session/log.js';
import { isTypeScript } from '../shard/modules.js';
import { nodeClock } from '../transport/node-clock.js';
import { UsageError } from './command.js';
import type { Mountable } from './groups.js';
import { loadMountables, typeScriptIn } from './mountables.js';
import type { ServeFlags } from './serve-flags.js';
import { loadConfig } from './server-config.js';
import { printable } from './terminal.js';
import { readTlsFiles } from './tls-files.js';
import { chooseTsconfig, withTsxAdvice } from './typescript.js';

/** Where a server listens. */
export interface Addresses {
  /** In the order of the flags' entrances. */
  readonly entrances: readonly string[];
  readonly admin: string | undefined;
}

/** A second signal changes nothing: under npm, one Ctrl-C arrives twice. The drain has a limit of its own. */
export function onStopSignal(stop: () => void): void {
  process.on('SIGINT', stop).on('SIGTERM', stop);
}

async function optionsOf(flags: ServeFlags): Promise<ServerOptions> {
  const given = { ...(flags.config !== undefined && (await loadConfig(flags.config))), ...flags.options };
  if (
    given.authenticate !== undefined &&
    flags.entrances.some(({ options }) => options.dialect === 'classic')
  )
    throw new UsageError(
      `${flags.config} authenticates, and --classic cannot: anyone could call each method that has a proc`,
    );
  const logger = given.logger ?? standardErrorLogger(nodeClock, 'shardrpc serve', { warnings: true });
  return { ...given, logger, onError: given.onError ?? logUndeclared(new Log(logger)) };
}

export class LoadedServer {
  private readonly server: Server;
  private readonly markReady: () => void;
  private readonly secure: Listening[] = [];
  private readonly announcements: string[] = [];

  private constructor(
    private readonly flags: ServeFlags,
    options: ServerOptions,
    private readonly mountables: readonly Mountable[],
  ) {
    const stateful = mountables.find(({ isStateful }) => isStateful);
    if (stateful !== undefined && options.store === undefined)
      throw new UsageError(
        `${stateful.contract.name} is stateful, so it needs --store PATH or --store URL, or a store in --config`,
      );
    this.server = createServer(options);
    this.markReady = holdReadiness(this.server);
    for (const { contract, moduleUrl, shards } of mountables)
      this.server.mount(contract, moduleUrl, { shards });
  }

  /**
   * Starts no thread, and opens no store or port.
   * @param adapt Has the last word on the options.
   */
  static async load(
    flags: ServeFlags,
    adapt?: (options: ServerOptions) => Promise<ServerOptions>,
  ): Promise<LoadedServer> {
    const sources = typeScriptIn(flags.paths);
    chooseTsconfig(sources, flags.config, flags.tsconfig);
    try {
      // First, so that the config can prepare for the handlers, as by setting variables of the environment.
      const options = await optionsOf(flags);
      const mountables = await loadMountables(flags.paths);
      return new LoadedServer(flags, (await adapt?.(options)) ?? options, mountables);
    } catch (error) {
      throw sources.length > 0 || isTypeScript(flags.config ?? '') ? await withTsxAdvice(error) : error;
    }
  }

  /** The URLs of the modules that the shards will import. */
  get modules(): string[] {
    const { interceptors } = managerOf(this.server).settings;
    return [...interceptors.urls, ...this.mountables.map(({ moduleUrl }) => moduleUrl.href)];
  }

  /** Resolves to the addresses, with their real ports. If it fails, the server is closed. */
  async listen({ entrances, admin }: Pick<ServeFlags, 'entrances' | 'admin'>): Promise<Addresses> {
    const { server, announcements } = this;
    const names = this.mountables.map(({ contract }) => contract.name).join(', ');
    const typescript = this.modules.find(isTypeScript);
    try {
      // First, so that a liveness probe is answered while the store opens and the shards load.
      if (admin !== undefined)
        admin = (await server.listenAdmin(admin, { hosts: this.flags.adminHosts })).address;
      // This thread imports the interceptors too.
      if (typescript !== undefined) await loadTypeScript(typescript);
      const addresses: string[] = [];
      for (const { address, options } of entrances) {
        const listening = await server.listen(address, options);
        addresses.push(listening.address);
        if (options.tls !== undefined) this.secure.push(listening);
        announcements.push(
          `Serving ${names} at ${listening.address}${options.dialect === 'classic' ? ' (classic)' : ''}`,
        );
      }
      if (admin !== undefined) announcements.push(`Admin at ${admin}`);
      return { entrances: addresses, admin };
    } catch (error) {
      await server.close();
      throw typescript === undefined ? error : await withTsxAdvice(error);
    }
  }

  /** Tells the user, and the readiness probe, that it serves. */
  announce(): void {
    this.markReady();
    console.log(this.announcements.join('\n'));
  }

  renewCertificate(): void {
    try {
      const files = readTlsFiles(this.flags.tlsFiles)!;
      for (const { setTls } of this.secure) setTls(files);
      console.log('Read the certificate again');
    } catch (error) {
      console.error(`shardrpc serve: the certificate stays as it was: ${printable(messageOf(error))}`);
    }
  }

  close(): Promise<void> {
    return this.server.close();
  }
}
