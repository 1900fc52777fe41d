/** One server's process, as the watcher sees it. */
import { type ChildProcess, fork } from 'node:child_process';
import { statSync } from 'node:fs';
import type { Socket } from 'node:net';
import { extname } from 'node:path';
import { messageOf } from '../../contract/errors.js';
import { Exit } from '../command.js';
import type { Addresses } from '../loaded-server.js';
import { IMPORT_REPORTER, type LoadRequest, STOP_MS, type ToServer, type ToWatcher } from './messages.js';

const PROGRAM = new URL(`./server-main${extname(import.meta.url)}`, import.meta.url);

/** `undefined` for a file that is gone. */
function changeTimeOf(path: string): number | undefined {
  try {
    return statSync(path).ctimeMs;
  } catch {
    return undefined;
  }
}

export class ServerProcess {
  /** Resolves to its exit code, or to the signal that ended it. */
  readonly exited: Promise<number | string>;
  /** Resolves to false if it exits first. */
  readonly loaded: Promise<boolean>;
  private readonly child: ChildProcess;
  private readonly startedAt: number;
  /** The user's files that it has loaded, each with the time of its last change then. */
  private readonly files = new Map<string, number | undefined>();
  private hasMissedChange = false;
  private hasListened = false;

  /** @param onImport Hears of each of the user's files that it loads, and whether that has changed since. */
  constructor(request: LoadRequest, onImport: (path: string, hasChanged: boolean) => void) {
    this.child = fork(PROGRAM, { execArgv: [...process.execArgv, '--import', IMPORT_REPORTER] });
    this.startedAt = Date.now();
    this.exited = new Promise((resolve) => {
      this.child.on('exit', (code, signal) => resolve(code ?? signal!));
      this.child.on('error', (error) => {
        console.error(`shardrpc serve: ${messageOf(error)}`);
        if (this.child.pid === undefined) resolve(Exit.FAILURE);
      });
    });
    this.child.on('message', (message: ToWatcher | null) => {
      if (message?.kind === 'shardrpc:imported' && !this.files.has(message.path))
        onImport(message.path, this.record(message.path));
    });
    this.loaded = this.next('shardrpc:loaded').then((message) => message !== undefined);
    this.send({ kind: 'load', ...request });
  }

  /** Whether a file has changed since it was loaded. */
  get isStale(): boolean {
    return this.hasMissedChange || [...this.files].some(([path, time]) => changeTimeOf(path) !== time);
  }

  /** Resolves to the addresses with their real ports, or to nothing if it exits first. */
  async listen(addresses: Addresses, held: readonly number[]): Promise<Addresses | undefined> {
    this.hasListened = true;
    this.send({ kind: 'listen', addresses, held });
    return (await this.next('shardrpc:listening'))?.addresses;
  }

  pass(entrance: number, socket: Socket): void {
    const message: ToServer = { kind: 'connection', entrance };
    this.child.send(message, socket, (error) => error && socket.destroy());
  }

  renewCertificate(): void {
    this.send({ kind: 'renewCertificate' });
  }

  /** Lets it drain, if it may have calls. */
  async stop(): Promise<void> {
    if (this.hasListened) this.send({ kind: 'stop' });
    const timer = setTimeout(() => this.child.kill('SIGKILL'), this.hasListened ? STOP_MS : 0);
    await this.exited;
    clearTimeout(timer);
  }

  /** The report of an import comes late, so a change since the start may have come after the file was read. */
  private record(path: string): boolean {
    const time = changeTimeOf(path);
    const hasChanged = time !== undefined && time > this.startedAt && time <= Date.now() + 1;
    this.files.set(path, time);
    this.hasMissedChange ||= hasChanged;
    return hasChanged;
  }

  private send(message: ToServer): void {
    // It fails only if the process has gone, which `exited` tells.
    if (this.child.connected) this.child.send(message, () => {});
  }

  private next<Kind extends ToWatcher['kind']>(
    kind: Kind,
  ): Promise<Extract<ToWatcher, { kind: Kind }> | undefined> {
    return new Promise((resolve) => {
      this.child.on('message', (message: ToWatcher | null) => {
        if (message?.kind === kind) resolve(message as Extract<ToWatcher, { kind: Kind }>);
      });
      void this.exited.then(() => resolve(undefined));
    });
  }
}
