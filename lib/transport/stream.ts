import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { TLSSocket } from 'node:tls';
import { EMPTY_REGION, Region } from '../codec/region.js';
import { microtask } from '../session/fake-timers.js';
import { formatAddress } from './address.js';
import type { Connection, ConnectionListener, PeerFacts } from './connection.js';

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

/** Runs `task` once the socket has sent all that it has now, unless it fails first. */
function afterWrites(socket: Socket, task: () => void): void {
  socket.write(EMPTY_REGION.bytes, (error) => void (error || socket.destroyed || task()));
}

/** A connection over any Node duplex stream. */
export class StreamConnection implements Connection {
  protected listener: ConnectionListener | undefined;
  private error: Error | undefined;
  private delivering = false;
  private readonly undelivered: Uint8Array[] = [];
  private awaitingDrain = false;

  constructor(protected readonly stream: Duplex) {
    stream.on('error', (error) => (this.error ??= error));
  }

  get unsentBytes(): number {
    return this.stream.writableLength;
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
      stream.destroy();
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
    const { stream } = this;
    if (!stream.writable) return true;
    if (chunks.length === 1) {
      stream.write(chunks[0]);
    } else {
      stream.cork();
      for (const chunk of chunks) stream.write(chunk);
      stream.uncork();
    }
    if (returned !== undefined && stream.writableLength > 0 && stream instanceof Socket)
      afterWrites(stream, returned);
    if (stream.writableNeedDrain && !this.awaitingDrain) {
      this.awaitingDrain = true;
      stream.once('drain', () => {
        this.awaitingDrain = false;
        this.listener?.onDrain();
      });
    }
    // The chunks may be reused once a socket has copied them to the kernel. Any other stream may still refer to them.
    return stream.writableLength === 0 && stream instanceof Socket;
  }

  pause(): void {
    this.stream.pause();
  }

  resume(): void {
    this.stream.resume();
  }

  end(): void {
    // Closing with unread input would reset the connection, and the peer could lose what it has not read.
    this.stream.end().resume();
  }

  destroy(): void {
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
