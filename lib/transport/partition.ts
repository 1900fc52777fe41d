import type { ByteSink } from '../session/outbox.js';
import type { Connection } from './connection.js';

/**
 * Simulates a network partition around one client or server, which asks it at each read and write. A wrapper around
 * each connection would be one more object to fetch from memory for every call.
 */
export class Partition {
  reachable = true;
  /** The connections that have lost bytes. Their owner takes them out when they close. */
  readonly broken = new Set<Connection>();

  /** A stream with a hole in it cannot go on, so those connections end, and retransmission repairs the rest. */
  setReachable(reachable: boolean): void {
    if (typeof reachable !== 'boolean') throw new TypeError('setReachable() takes true or false');
    this.reachable = reachable;
    if (reachable) for (const connection of this.broken) connection.destroy();
  }

  /** Whether the bytes that have come on `connection` may be read. */
  passes(connection: Connection): boolean {
    if (!this.reachable) this.broken.add(connection);
    return this.reachable;
  }

  /** Where to write the bytes for `connection`. */
  sinkFor(connection: Connection | undefined): ByteSink | undefined {
    return this.reachable || connection === undefined ? connection : this.dropperFor(connection);
  }

  private dropperFor(connection: Connection): ByteSink {
    return { unsentBytes: 0, write: () => !this.passes(connection) };
  }
}
