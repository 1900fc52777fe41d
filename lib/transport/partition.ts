import type { Region } from '../codec/region.js';
import type { Connection, ConnectionListener } from './connection.js';
import { ConnectionWrapper } from './wrapper.js';

/** Simulates a network partition around one client or server, which passes each of its connections through `wrap`. */
export class Partition {
  private isReachable = true;
  /** The open connections that have lost bytes. */
  private readonly damaged = new Set<Connection>();

  get reachable(): boolean {
    return this.isReachable;
  }

  /** A stream with a hole in it cannot go on, so those connections end, and retransmission repairs the rest. */
  setReachable(reachable: boolean): void {
    if (typeof reachable !== 'boolean') throw new TypeError('setReachable() takes true or false');
    this.isReachable = reachable;
    if (reachable) for (const connection of this.damaged) connection.destroy();
  }

  /** The same connection, except that it drops what it reads and writes while this end is unreachable. */
  wrap(connection: Connection): Connection {
    return new PartitionedConnection(connection, this, this.damaged);
  }
}

class PartitionedConnection extends ConnectionWrapper implements ConnectionListener {
  private listener: ConnectionListener | undefined = undefined;
  private closed = false;

  constructor(
    inner: Connection,
    private readonly partition: Partition,
    private readonly damaged: Set<Connection>,
  ) {
    super(inner);
  }

  override start(listener: ConnectionListener): void {
    this.listener = listener;
    this.inner.start(this);
  }

  override write(chunks: Uint8Array[], returned?: () => void): boolean {
    if (this.partition.reachable) return this.inner.write(chunks, returned);
    this.noteLoss();
    return true;
  }

  onData(region: Region, start: number, end: number): void {
    if (this.partition.reachable) this.listener!.onData(region, start, end);
    else this.noteLoss();
  }

  onDrain(): void {
    this.listener!.onDrain();
  }

  onClose(error: Error | undefined): void {
    this.closed = true;
    this.damaged.delete(this);
    this.listener!.onClose(error);
  }

  private noteLoss(): void {
    if (!this.closed) this.damaged.add(this);
  }
}
