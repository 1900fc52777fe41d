/** Connects to a TCP port, a TLS port or a Unix socket. */
import { Buffer } from 'node:buffer';
import { isIP, type Socket } from 'node:net';
import { connect as connectTls, type ConnectionOptions } from 'node:tls';
import type { SocketAddress } from './address.js';
import type { Connection } from './connection.js';
import { SharedReadConnection } from './shared-read.js';
import { StreamConnection } from './stream.js';
import { explainDialError } from './wrong-port.js';

// The size of the kernel's `sun_path`, less its terminator. Node silently truncates a longer path.
const MAX_UNIX_PATH_BYTES = process.platform === 'linux' ? 107 : 103;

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
      ({ stream } = connection = new SharedReadConnection());
      stream.connect(socketOptionsOf(address));
    }
    const abort = (): void => void stream.destroy(new Error('the attempt to connect was given up'));
    signal.addEventListener('abort', abort, { once: true });
    stream
      .unref()
      .once('error', (error) => reject(address.scheme === 'tls' ? explainDialError(error, 'tls') : error));
    stream.once(address.scheme === 'tls' ? 'secureConnect' : 'connect', () => {
      signal.removeEventListener('abort', abort);
      resolve(connection);
    });
  });
}
