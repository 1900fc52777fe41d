/** Listens on a TCP port, a TLS port or a Unix socket. */
import { once } from 'node:events';
import { lstat, rm } from 'node:fs/promises';
import { type AddressInfo, connect, createServer, type Server, type Socket } from 'node:net';
import { createServer as createTlsServer, Server as TlsServer, type TlsOptions } from 'node:tls';
import type { Log } from '../session/log.js';
import { formatAddress, type SocketAddress } from './address.js';
import type { Connection, PeerFacts } from './connection.js';
import { chooseSocketAdopter } from './shared-read.js';
import { socketOptionsOf } from './socket.js';
import { StreamConnection } from './stream.js';
import { explainHandshakeError } from './wrong-port.js';

export interface Listener {
  /** Where it listens. If port 0 was asked for, this has the port that the system chose. */
  readonly address: string;
  /** Stops accepting. The connections that it accepted stay open. */
  close(): void;
  /** Destroys the connections that it has not handed over, such as those in a TLS handshake. */
  dispose(): void;
  /** Serves new connections with these options. If it throws, nothing has changed. A listener without TLS has none. */
  readonly setTls?: ((tls: TlsOptions) => void) | undefined;
}

/** Takes over an accepted connection. `facts` is a function because it costs system calls that few servers need. */
export type Acceptor = (connection: Connection, facts: () => PeerFacts) => void;

export interface SocketListenOptions {
  readonly tls?: TlsOptions | undefined;
  /** For TLS. It also counts the connections that are still in their handshake, which the server cannot see. */
  readonly maxConnections?: number;
  readonly log?: Log;
}

// The kernel lowers it to its own limit. Node's 511 drops connections when thousands of clients return at once.
const BACKLOG = 8192;

/** Node reports a handshake that has timed out, and leaves it open. */
export function closeFailedHandshakes(server: TlsServer, log: Log | undefined): void {
  server.on('tlsClientError', (error, socket) => {
    const explanation = explainHandshakeError(error);
    if (explanation !== undefined) log?.write('warn', explanation);
    socket.destroy();
  });
}

async function createSocketServer(
  { tls, maxConnections, log }: SocketListenOptions,
  accept: Acceptor,
  sockets: Set<Socket>,
): Promise<Server> {
  if (tls === undefined) {
    const adopt = await chooseSocketAdopter();
    return createServer({ pauseOnConnect: true }, (socket) => {
      const connection = adopt(socket);
      accept(connection, () => connection.facts());
    });
  }
  const server = createTlsServer(tls, (socket) => {
    const connection = new StreamConnection(socket);
    accept(connection, () => connection.facts());
  });
  server.maxConnections = maxConnections ?? Infinity;
  closeFailedHandshakes(server, log);
  return server.on('connection', (socket: Socket) =>
    sockets.add(socket.once('close', () => sockets.delete(socket))),
  );
}

export async function listenOnSocket(
  address: SocketAddress,
  given: SocketListenOptions,
  accept: Acceptor,
): Promise<Listener> {
  const options = { ...socketOptionsOf(address), backlog: BACKLOG };
  const sockets = new Set<Socket>();
  // An accepted Unix socket does not know its path.
  const acceptAtPath: Acceptor = (connection, facts) =>
    accept(connection, () => ({ ...facts(), localAddress: formatAddress(address) }));
  const server = await createSocketServer(given, address.scheme === 'unix' ? acceptAtPath : accept, sockets);
  try {
    await once(server.listen(options), 'listening');
  } catch (error) {
    const inUse = (error as NodeJS.ErrnoException).code === 'EADDRINUSE';
    if (!inUse || address.scheme !== 'unix' || !(await isStaleSocketFile(address.path))) throw error;
    await rm(address.path, { force: true });
    await once(server.listen(options), 'listening');
  }
  // A failed accept, such as for lack of descriptors, costs that one connection. Its client tries again.
  server.on('error', () => {});
  return {
    address: formatAddress(boundAddress(server, address)),
    close: () => void server.close(),
    dispose: () => sockets.forEach((socket) => socket.destroy()),
    setTls: server instanceof TlsServer ? (tls) => server.setSecureContext(tls) : undefined,
  };
}

export function boundAddress(server: Server, address: SocketAddress): SocketAddress {
  if (address.scheme === 'unix') return address;
  const bound = server.address() as AddressInfo;
  // A TLS address keeps its host's name, since clients check the certificate against that.
  return { ...address, host: address.scheme === 'tls' ? address.host : bound.address, port: bound.port };
}

/** Whether the file is a socket that nothing listens on. */
async function isStaleSocketFile(path: string): Promise<boolean> {
  const file = await lstat(path).catch(() => undefined);
  if (file?.isSocket() !== true) return false;
  const probe = connect(path);
  try {
    await once(probe, 'connect');
    return false;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ECONNREFUSED';
  } finally {
    probe.destroy();
  }
}
