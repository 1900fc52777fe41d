import { Buffer } from 'node:buffer';
import { writeSync } from 'node:fs';
import { isIP, type OnReadOpts, Socket, type SocketConstructorOpts } from 'node:net';
import { connect as connectTls, type ConnectionOptions } from 'node:tls';
import { Region } from '../codec/region.js';
import type { SocketAddress } from './address.js';
import type { Connection, ConnectionListener } from './connection.js';
import { StreamConnection } from './stream.js';

// sun_path, less its terminator. Node cuts a longer path short without a word.
const MAX_UNIX_PATH_BYTES = process.platform === 'linux' ? 107 : 103;

const DIRECT_WRITE_BYTES = 16 * 1024;

/** Every socket of this thread reads into this buffer, one at a time, so a read allocates nothing. */
let readBuffer: Region | undefined;

class SocketConnection extends StreamConnection {
  declare readonly stream: Socket;
  /** Negative before it starts, after it ends, and where it cannot be written to. */
  private descriptor = -1;
  /** Whether the stream may still have bytes to write. */
  private backlog = false;

  constructor(handle?: object) {
    const region = (readBuffer ??= new Region(Buffer.allocUnsafeSlow(256 * 1024)));
    const onread: OnReadOpts = {
      buffer: region.bytes,
      callback: (size) => {
        this.listener?.onData(region, 0, size);
        return true;
      },
    };
    super(new Socket({ handle, onread } as SocketConstructorOpts));
  }

  override get unsentBytes(): number {
    return this.backlog ? this.stream.writableLength : 0;
  }

  override start(listener: ConnectionListener): void {
    this.descriptor = (this.stream as { _handle?: { fd?: number } | null })._handle?.fd ?? -1;
    super.start(listener);
  }

  /** A small write goes straight to the kernel, which spares it the stream's objects. The stream takes what is left. */
  override write(chunks: Uint8Array[], returned?: () => void): boolean {
    const { stream } = this;
    if (this.backlog) this.backlog = stream.writableLength > 0;
    // The descriptor of a destroyed stream may be another file's by now.
    const direct = !this.backlog && this.descriptor >= 0 && !stream.destroyed;
    if (direct && chunks.length === 1 && chunks[0].length <= DIRECT_WRITE_BYTES) {
      const [chunk] = chunks;
      const written = this.writeDirectly(chunk);
      if (written === chunk.length) return true;
      chunks = [chunk.subarray(written)];
    }
    this.backlog = true;
    return super.write(chunks, returned);
  }

  override end(): void {
    this.descriptor = -1;
    super.end();
  }

  private writeDirectly(chunk: Uint8Array): number {
    try {
      return writeSync(this.descriptor, chunk, 0, chunk.length);
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      // A mocked file system, such as mock-fs, knows no sockets.
      if (code === 'EBADF') this.descriptor = -1;
      else if (code !== 'EAGAIN') this.stream.destroy(error as Error);
      return 0;
    }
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
