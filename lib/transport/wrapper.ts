import type { Connection, ConnectionListener } from './connection.js';

/** A connection that passes everything on to another, for a subclass to change a part. */
export class ConnectionWrapper implements Connection {
  constructor(protected readonly inner: Connection) {}

  get unsentBytes(): number {
    return this.inner.unsentBytes;
  }

  start(listener: ConnectionListener): void {
    this.inner.start(listener);
  }

  write(chunks: Uint8Array[], returned?: () => void): boolean {
    return this.inner.write(chunks, returned);
  }

  limitMessages(bytes: number): void {
    this.inner.limitMessages?.(bytes);
  }

  pause(): void {
    this.inner.pause();
  }

  resume(): void {
    this.inner.resume();
  }

  end(): void {
    this.inner.end();
  }

  destroy(): void {
    this.inner.destroy();
  }
}
