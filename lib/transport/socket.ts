import { Buffer } from 'node:buffer';
import { writeSync } from 'node:fs';
import { isIP, type Socket } from 'node:net';
import { connect as connectTls, type ConnectionOptions } from 'node:tls';
import type { SocketAddress } from './address.js';
import type { Connection, ConnectionListener } from './connection.js';
import { LeanSocket } from './lean-socket.js';
import { StreamConnection } from './stream.js';

// sun_path, less its terminator. Node cuts a longer path short without a word.
const MAX_UNIX_PATH_BYTES = process.platform === 'linux' ? 107 : 103;

const DIRECT_WRITE_BYTES = 16 * 1024;

class SocketConnection extends StreamConnection {
  declare readonly stream: LeanSocket;
  /** Whether the stream may still have bytes to write. */
  private backlog = false;

  constructor(handle?: object) {
    super(new LeanSocket(handle));
  }

  override get unsentBytes(): number {
    return this.backlog ? this.stream.writableLength : 0;
  }

  override start(listener: ConnectionListener): void {
    this.stream.start(listener);
    super.start(listener);
  }

  /** A small write goes straight to the kernel, which spares it the stream's objects. */
  writeAtOnce(bytes: Uint8Array, start: number, end: number): number {
    const { stream } = this;
    if (this.backlog) this.backlog = stream.writableLength > 0;
    if (this.backlog || stream.descriptor < 0 || end - start > DIRECT_WRITE_BYTES) return 0;
    try {
      return writeSync(stream.descriptor, bytes, start, end - start);
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      // A mocked file system, such as mock-fs, knows no sockets.
      if (code === 'EBADF') stream.descriptor = -1;
      else if (code !== 'EAGAIN') stream.destroy(error as Error);
      return 0;
    }
  }

  override write(chunks: Uint8Array[], returned?: () => void): boolean {
    this.backlog = true;
    return super.write(chunks, returned);
  }

  override end(): void {
    this.stream.descriptor = -1;
    super.end();
  }
}

/**
 * Node offers `onread` only to a socket that it constructs with that option, which an accepted one is not. So
 * the handle moves to a new socket. Where handles look different, the socket is read as a plain stream.
 * @param socket Accepted with `pauseOnConnect`.
 */
export function adoptSocket(socket: Socket): StreamConnection {
  const internals = socket as Socket & { _handle: { useUserBuffer?: unknown } | null };
  const handle = internals._handle;
  if (typeof handle?.useUserBuffer !== 'function') return new StreamConnection(socket);
  internals._handle = null;
  socket.destroy();
  return new SocketConnection(handle);
}

export function socketOptionsOf(address: SocketAddress): { path: string } | { host: string; port: number } {
  if (address.scheme !== 'unix') return { host: address.host, port: address.port };
  if (process.platform !== 'win32' && Buffer.byteLength(address.path) > MAX_UNIX_PATH_BYTES) {
    throw new RangeError(
      `The path of a Unix socket can have at most ${MAX_UNIX_PATH_BYTES} bytes: ${address.path}`,
    );
  }
  return { path: address.path };
}

/** A certificate is verified, and checked against the host's name, unless `tls` says otherwise. */
export function dialSocket(
  address: SocketAddress,
  tls: ConnectionOptions | undefined,
  signal: AbortSignal,
): Promise<Connection> {
  return new Promise((resolve, reject) => {
    let stream: Socket;
    let connection: Connection;
    if (address.scheme === 'tls') {
      const { host, port } = address;
      stream = connectTls({ servername: isIP(host) === 0 ? host : undefined, ...tls, host, port });
      connection = new StreamConnection(stream);
    } else {
      ({ stream } = connection = new SocketConnection());
      stream.connect(socketOptionsOf(address));
    }
    const abort = (): void => void stream.destroy(new Error('the attempt to connect was given up'));
    signal.addEventListener('abort', abort, { once: true });
    stream.once('error', reject).unref();
    stream.once(address.scheme === 'tls' ? 'secureConnect' : 'connect', () => {
      signal.removeEventListener('abort', abort);
      resolve(connection);
    });
  });
}
