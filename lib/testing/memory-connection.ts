import { platform } from '../codec/platform.js';
import { Region } from '../codec/region.js';
import type { Clock } from '../session/clock.js';
import type { Connection, ConnectionListener } from '../transport/connection.js';

/** One end of a connection within a thread. What is written arrives in the next turn of the other end's clock. */
export class MemoryConnection implements Connection {
  readonly unsentBytes = 0;
  private other!: MemoryConnection;
  private listener: ConnectionListener | undefined;
  private isClosed = false;

  private constructor(private readonly clock: Clock) {}

  static pair(oneClock: Clock, otherClock: Clock): [MemoryConnection, MemoryConnection] {
    const [one, other] = [new MemoryConnection(oneClock), new MemoryConnection(otherClock)];
    [one.other, other.other] = [other, one];
    return [one, other];
  }

  start(listener: ConnectionListener): void {
    this.listener = listener;
  }

  write(chunks: Uint8Array[]): boolean {
    const { other } = this;
    if (this.isClosed) return true;
    const bytes = platform.allocate(chunks.reduce((sum, { length }) => sum + length, 0));
    chunks.reduce((at, chunk) => (bytes.set(chunk, at), at + chunk.length), 0);
    other.clock.defer(() => other.isClosed || other.listener?.onData(new Region(bytes), 0, bytes.length));
    return true;
  }

  // The native dialect never pauses.
  pause(): void {}

  resume(): void {}

  end(): void {
    this.destroy();
  }

  destroy(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.clock.defer(() => this.listener?.onClose(undefined));
    this.other.clock.defer(() => this.other.destroy());
  }
}
