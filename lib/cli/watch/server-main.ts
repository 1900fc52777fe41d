/** The program of a server's process under `serve --watch`. It does as the watcher says, and ends when that is gone. */
import { subscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import type { Socket } from 'node:net';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { messageOf } from '../../contract/errors.js';
import { fedBy } from '../../entry/listeners.js';
import type { ServerOptions } from '../../server/options.js';
import { isTypeScript } from '../../shard/modules.js';
import { loadDriver } from '../../state/sqlite/driver.js';
import { sqlite } from '../../state/sqlite/store.js';
import { Exit } from '../command.js';
import { type Addresses, LoadedServer, onStopSignal } from '../loaded-server.js';
import { parseServeFlags, type ServeFlags } from '../serve-flags.js';
import { tolerateClosedPipes } from '../terminal.js';
import { withTsxAdvice } from '../typescript.js';
import { PassedConnections } from './held-port.js';
import {
  IMPORT_REPORTER,
  type LoadRequest,
  PORT_IN_USE,
  STOP_MS,
  type ToServer,
  type ToWatcher,
  workerUrl,
} from './messages.js';

function tell(message: ToWatcher): void {
  // It fails only if the watcher is gone, which ends this process.
  process.send!(message, () => {});
}

/** `memory()` would lose its state with each process. */
async function withLastingStore(options: ServerOptions, folder: string): Promise<ServerOptions> {
  if (options.store?.description !== 'memory()') return options;
  try {
    await loadDriver();
    return { ...options, store: sqlite(join(folder, 'state.db')) };
  } catch (error) {
    console.error(`shardrpc serve: memory() loses its state at each restart. ${messageOf(error)}`);
    return options;
  }
}

async function tryImports(urls: readonly string[]): Promise<void> {
  const typescriptUrl = urls.find(isTypeScript);
  const thread = new Worker(workerUrl('try-imports'), {
    workerData: { urls, typescriptUrl },
  });
  thread.on('exit', (code) =>
    thread.emit('error', new Error(`A module ended its thread, with code ${code}`)),
  );
  try {
    await once(
      thread.on('error', () => {}),
      'message',
    );
  } catch (error) {
    throw typescriptUrl === undefined ? error : await withTsxAdvice(error);
  } finally {
    await thread.terminate();
  }
}

function isPortInUse(error: unknown): boolean {
  return (
    error instanceof Error &&
    ((error as NodeJS.ErrnoException).code === 'EADDRINUSE' || isPortInUse(error.cause))
  );
}

function exitIfPortInUse(error: unknown): void {
  if (isPortInUse(error)) process.exit(PORT_IN_USE);
}

class WatchedServer {
  private readonly flags: ServeFlags;
  private readonly passed = new Map<number, PassedConnections>();
  private server: LoadedServer | undefined;
  private isStopping = false;

  constructor(private readonly request: LoadRequest) {
    this.flags = parseServeFlags(request.args);
  }

  async load(): Promise<void> {
    const { isReplacement, scratchFolder } = this.request;
    if (isReplacement) process.on('uncaughtExceptionMonitor', exitIfPortInUse);
    try {
      this.server = await LoadedServer.load(this.flags, (options) =>
        withLastingStore(options, scratchFolder),
      );
      if (isReplacement) await tryImports(this.server.modules);
    } catch (error) {
      if (isReplacement) exitIfPortInUse(error);
      throw error;
    }
    process.off('uncaughtExceptionMonitor', exitIfPortInUse);
    const tsconfig = process.env.TSX_TSCONFIG_PATH;
    if (tsconfig) tell({ kind: 'shardrpc:imported', path: tsconfig });
    tell({ kind: 'shardrpc:loaded' });
  }

  async obey(message: ToServer, socket: Socket | undefined): Promise<void> {
    if (message.kind === 'listen') await this.listen(message.addresses, message.held);
    // A connection that closed on its way comes without its socket.
    else if (message.kind === 'connection' && socket) this.passed.get(message.entrance)!.add(socket);
    else if (message.kind === 'renewCertificate') this.server?.renewCertificate();
    else if (message.kind === 'stop') await this.stop();
  }

  async stop(): Promise<never> {
    this.isStopping = true;
    await Promise.all([...this.passed.values()].map((connections) => connections.awaitRequests()));
    await this.server?.close();
    // A watcher that was killed has left it behind.
    if (!process.connected) rmSync(this.request.scratchFolder, { recursive: true, force: true });
    // The user's modules may hold timers or sockets on this thread.
    process.exit(Exit.OK);
  }

  private async listen({ entrances: places, admin }: Addresses, held: readonly number[]): Promise<void> {
    const entrances = this.flags.entrances.map(({ options }, index) => {
      if (!held.includes(index)) return { address: places[index], options };
      const connections = new PassedConnections();
      this.passed.set(index, connections);
      return { address: places[index], options: fedBy((server) => connections.feed(server), options) };
    });
    try {
      tell({ kind: 'shardrpc:listening', addresses: await this.server!.listen({ entrances, admin }) });
      this.server!.announce();
    } catch (error) {
      if (!this.isStopping) throw error;
    }
  }
}

function fail(error: unknown): void {
  // A pipe may be written to later, so the exit waits for it.
  process.stderr.write(`shardrpc serve: ${messageOf(error)}\n`, () => process.exit(Exit.FAILURE));
}

let watched: WatchedServer | undefined;

async function obey(message: ToServer, socket: Socket | undefined): Promise<void> {
  if (message.kind === 'load') await (watched = new WatchedServer(message)).load();
  else await watched!.obey(message, socket);
}

function stop(): void {
  if (watched === undefined) process.exit(Exit.OK);
  watched.stop().catch(fail);
}

tolerateClosedPipes();
subscribe(IMPORT_REPORTER, (path) => tell({ kind: 'shardrpc:imported', path: path as string }));
new Worker(workerUrl('orphan-guard'), {
  workerData: { watcherPid: process.ppid, graceMs: STOP_MS },
  execArgv: [],
}).unref();
process.on(
  'message',
  (message: ToServer, socket) => void obey(message, socket as Socket | undefined).catch(fail),
);
// A terminal sends its signals to this process too. What a hang-up means is for the watcher to say.
onStopSignal(stop);
process.on('SIGHUP', () => {}).on('disconnect', stop);
if (!process.connected) stop();
