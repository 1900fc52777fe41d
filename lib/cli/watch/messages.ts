/** What the watcher and a server's process tell each other. They use no signals, which Windows lacks. */
import type { Addresses } from '../loaded-server.js';

export interface LoadRequest {
  /** The command line of `serve`. */
  readonly args: string[];
  /** Whether another server runs, which is to stay if this one does not load. */
  readonly isReplacement: boolean;
  /** A folder that lasts as long as the watcher. */
  readonly scratchFolder: string;
}

export type ToServer =
  | ({ readonly kind: 'load' } & LoadRequest)
  /** `held` are the indexes of the entrances whose ports the watcher holds. */
  | { readonly kind: 'listen'; readonly addresses: Addresses; readonly held: readonly number[] }
  /** It comes with a socket. */
  | { readonly kind: 'connection'; readonly entrance: number }
  | { readonly kind: 'renewCertificate' }
  | { readonly kind: 'stop' };

/** The user's code may send messages of its own, as it would to a process manager, so these have a prefix. */
export type ToWatcher =
  | { readonly kind: 'shardrpc:imported'; readonly path: string }
  | { readonly kind: 'shardrpc:loaded' }
  | { readonly kind: 'shardrpc:listening'; readonly addresses: Addresses };

/** The exit code of a replacement whose own code wants a port that is in use, as the server before it may have it. */
export const PORT_IN_USE = 75;

/** A drain gives up after 10 seconds, so a process that takes this long to stop is stuck. */
export const STOP_MS = 15_000;

export const workerUrl = (name: string): URL => new URL(`../../../workers/${name}.js`, import.meta.url);

/** The module that reports imports, and the name of the diagnostics channel on which it does. */
export const IMPORT_REPORTER = workerUrl('report-imports').href;
