import type { Region } from '../codec/region.js';
import type { Connection, ConnectionListener } from './connection.js';
import { ConnectionWrapper } from './wrapper.js';

/** Simulates a network partition around one client or server. */
export class Partition {
  reachable = true;
  /** The connections that have lost bytes. */
  readonly broken = new Set<Connection>();

  /** A stream with a hole in it cannot go on, so those connections end, and retransmission repairs the rest. */
  setReachable(reachable: boolean): void {
    if (typeof reachable !== 'boolean') throw new TypeError('setReachable() takes true or false');
    this.reachable = reachable;
    if (reachable) for (const connection of this.broken) connection.destroy();
  }

  wrap(connection: Connection): Connection {
    return new PartitionedConnection(connection, this);
  }
}

class PartitionedConnection extends ConnectionWrapper implements ConnectionListener {
  private listener!: ConnectionListener;

  constructor(
    inner: Connection,
    private readonly partition: Partition,
  ) {
    super(inner);
  }

  override start(listener: ConnectionListener): void {
    this.listener = listener;
    this.inner.start(this);
  }

  onData(region: Region, start: number, end: number): void {
    if (this.passes()) this.listener.onData(region, start, end);
  }

  onDrain(): void {
    this.listener.onDrain();
  }

  onClose(error: Error | undefined): void {
    this.partition.broken.delete(this);
    this.listener.onClose(error);
  }

  override write(chunks: Uint8Array[], returned?: () => void): boolean {
    return !this.passes() || this.inner.write(chunks, returned);
  }

  private passes(): boolean {
    if (!this.partition.reachable) this.partition.broken.add(this);
    return this.partition.reachable;
  }
}
