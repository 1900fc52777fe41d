import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { TLSSocket } from 'node:tls';
import { Region } from '../codec/region.js';
import { microtask } from '../session/fake-timers.js';
import { formatAddress } from './address.js';
import type { Connection, ConnectionListener, PeerFacts } from './connection.js';
import { WriteQueue } from './write-queue.js';

// The classic dialect has no pings, so only the kernel can find a peer that has vanished without closing.
const KEEP_ALIVE_MS = 30_000;

function localAddressOf({ localAddress, localPort: port }: Socket): string | undefined {
  if (localAddress === undefined || port === undefined) return undefined;
  // A socket that listens on both families writes an IPv4 address as an IPv6 one.
  return formatAddress({ scheme: 'tcp', host: localAddress.replace(/^::ffff:(?=\d+\.)/, ''), port });
}

export function factsOf(stream: object): PeerFacts {
  const certificate =
    stream instanceof TLSSocket && stream.authorized ? stream.getPeerCertificate() : undefined;
  return {
    remoteAddress: stream instanceof Socket ? stream.remoteAddress : undefined,
    localAddress: stream instanceof Socket ? localAddressOf(stream) : undefined,
    // A resumed TLS 1.3 session counts as authorized even if it never had a certificate, and then this is `{}`.
    certificate: certificate?.raw === undefined ? undefined : certificate,
  };
}

/** A connection over any Node duplex stream. */
export class StreamConnection implements Connection {
  protected listener: ConnectionListener | undefined;
  private error: Error | undefined;
  private delivering = false;
  private readonly undelivered: Uint8Array[] = [];
  private readonly writes: WriteQueue;

  constructor(protected readonly stream: Duplex) {
    this.writes = new WriteQueue(stream, () => this.listener?.onDrain());
    stream.on('error', (error) => (this.error ??= error));
  }

  get unsentBytes(): number {
    return this.writes.unsentBytes;
  }

  facts(): PeerFacts {
    return factsOf(this.stream);
  }

  start(listener: ConnectionListener): void {
    const { stream } = this;
    this.listener = listener;
    let closed = false;
    const close = (): void => {
      if (closed) return;
      closed = true;
      this.destroy();
      microtask(() => listener.onClose(this.error));
    };
    // Not every duplex closes after an end or an error, and neither side can go on after one.
    stream.on('end', close).on('error', close).on('close', close);
    stream.on('data', (chunk: unknown) => this.deliver(chunk));
    if (stream instanceof Socket) stream.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_MS).unref();
    if (stream.destroyed) close();
    else stream.resume();
  }

  write(chunks: Uint8Array[], returned?: () => void): boolean {
    return this.writes.write(chunks, returned);
  }

  pause(): void {
    this.stream.pause();
  }

  resume(): void {
    this.stream.resume();
  }

  end(): void {
    this.writes.end();
    // Closing with unread input would reset the connection, and the peer could lose what it has not read.
    this.stream.resume();
  }

  destroy(): void {
    this.writes.clear();
    this.stream.destroy();
  }

  /** Queues chunks, because an in-memory stream can emit one while the listener is still handling the last. */
  private deliver(chunk: unknown): void {
    if (!ArrayBuffer.isView(chunk)) {
      this.stream.destroy(
        new TypeError('the stream must give bytes: do not set an encoding or object mode on it'),
      );
      return;
    }
    this.undelivered.push(chunk as Uint8Array);
    if (this.delivering) return;
    this.delivering = true;
    for (let bytes; (bytes = this.undelivered.shift()) !== undefined && !this.stream.destroyed;) {
      this.listener?.onData(new Region(bytes), 0, bytes.length);
    }
    this.delivering = false;
  }
}
