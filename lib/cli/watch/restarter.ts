/**
 * Replaces one server's process with the next. The next loads while the last still serves, so a change that does not
 * load costs nothing. It listens only when the last has exited, since the two would want the same ports and store.
 */
import { isWeb, parseAddress } from '../../transport/address.js';
import type { Addresses } from '../loaded-server.js';
import type { ServeFlags } from '../serve-flags.js';
import { HeldPort } from './held-port.js';
import { type LoadRequest, PORT_IN_USE } from './messages.js';
import { ServerProcess } from './server-process.js';

export interface RestartListener {
  onImport(path: string, hasChanged: boolean): void;
  /** The newest server did not load, did not start, or has exited. */
  onFailure(): void;
}

export class Restarter {
  /** The last to be started, unless it has exited. */
  private newest: ServerProcess | undefined;
  /** The last that loaded, unless it has exited. It serves, or is about to. */
  private current: ServerProcess | undefined;
  /** Resolves when all that were told to stop have exited. */
  private stopping: Promise<unknown> = Promise.resolve();
  private isClosed = false;

  /** @param ports By the index of their entrances. */
  private constructor(
    private readonly request: Omit<LoadRequest, 'isReplacement'>,
    private readonly listener: RestartListener,
    private readonly ports: ReadonlyMap<number, HeldPort>,
    private addresses: Addresses,
  ) {}

  /** Opens the HTTP ports, and starts no server yet. */
  static async open(
    flags: ServeFlags,
    request: Omit<LoadRequest, 'isReplacement'>,
    listener: RestartListener,
  ): Promise<Restarter> {
    const ports = new Map<number, HeldPort>();
    const entrances = flags.entrances.map(({ address }) => address);
    for (const [index, address] of entrances.map((each) => parseAddress(each)).entries()) {
      if (!isWeb(address) || !address.isHttp) continue;
      const port = new HeldPort();
      entrances[index] = await port.listen(address);
      ports.set(index, port);
    }
    return new Restarter(request, listener, ports, { entrances, admin: flags.admin });
  }

  /** Whether the newest server is running, on the files as they are now. */
  get isUpToDate(): boolean {
    return this.newest?.isStale === false;
  }

  restart(): void {
    if (this.isClosed) return;
    if (this.newest !== this.current) this.stop(this.newest);
    const isReplacement = this.current !== undefined;
    if (isReplacement) console.log('Restarting');
    else for (const port of this.ports.values()) port.hold();
    const next = new ServerProcess({ ...this.request, isReplacement }, (path, hasChanged) =>
      this.listener.onImport(path, hasChanged),
    );
    this.newest = next;
    void next.exited.then((code) => this.onExit(next, code, isReplacement));
    void this.switchTo(next);
  }

  renewCertificate(): void {
    this.current?.renewCertificate();
  }

  async close(): Promise<void> {
    this.isClosed = true;
    for (const port of this.ports.values()) port.refuse();
    for (const server of new Set([this.current, this.newest])) this.stop(server);
    this.current = this.newest = undefined;
    await this.stopping;
  }

  private async switchTo(next: ServerProcess): Promise<void> {
    if (!(await next.loaded) || this.newest !== next) return;
    this.replaceCurrent(next);
    await this.stopping;
    if (this.current !== next) return;
    const addresses = await next.listen(this.addresses, [...this.ports.keys()]);
    if (addresses === undefined) return;
    // A port that the system chose is asked for from now on.
    this.addresses = addresses;
    if (this.current !== next) return;
    for (const [entrance, port] of this.ports) port.passTo((socket) => next.pass(entrance, socket));
  }

  private replaceCurrent(next: ServerProcess | undefined): void {
    for (const port of this.ports.values()) port.hold();
    this.stop(this.current);
    this.current = next;
  }

  private stop(server: ServerProcess | undefined): void {
    this.stopping = Promise.all([this.stopping, server?.stop()]).then(() => {});
  }

  private onExit(server: ServerProcess, code: number | string, isReplacement: boolean): void {
    const wasCurrent = server === this.current;
    if (!wasCurrent && server !== this.newest) return;
    if (server === this.newest) this.newest = undefined;
    if (wasCurrent) this.replaceCurrent(undefined);
    else if (code === PORT_IN_USE && isReplacement) return void this.restartAlone();
    // A newer one is loading.
    if (wasCurrent && this.newest !== undefined) return;
    if (this.current === undefined) for (const port of this.ports.values()) port.refuse();
    this.listener.onFailure();
    console.error(
      this.current === undefined
        ? `The server exited (${code}). Waiting for a change`
        : 'The last server that loaded goes on. Waiting for a change',
    );
  }

  private async restartAlone(): Promise<void> {
    this.replaceCurrent(undefined);
    await this.stopping;
    this.restart();
  }
}
