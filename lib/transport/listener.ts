import { once } from 'node:events';
import { lstat, rm } from 'node:fs/promises';
import { type AddressInfo, connect, createServer, type Server } from 'node:net';
import { type Address, formatAddress } from './address.js';
import type { Connection } from './connection.js';
import { adoptSocket, socketOptionsOf } from './socket.js';

export interface Listener {
  /** With the real port. */
  readonly address: string;
  /** Stops accepting. The connections that it accepted stay open. */
  close(): void;
}

// The kernel lowers it to its own limit. Node's 511 drops connections when thousands of clients return at once.
const BACKLOG = 8192;

export async function listenOnSocket(
  address: Address,
  accept: (connection: Connection) => void,
): Promise<Listener> {
  const options = { ...socketOptionsOf(address), backlog: BACKLOG };
  const server = createServer({ pauseOnConnect: true }, (socket) => accept(adoptSocket(socket)));
  try {
    await once(server.listen(options), 'listening');
  } catch (error) {
    const inUse = (error as NodeJS.ErrnoException).code === 'EADDRINUSE';
    if (!inUse || address.scheme !== 'unix' || !(await isStale(address.path))) throw error;
    await rm(address.path, { force: true });
    await once(server.listen(options), 'listening');
  }
  // A failed accept, such as for lack of descriptors, costs that one connection. Its client tries again.
  server.on('error', () => {});
  return { address: formatAddress(boundAddress(server, address)), close: () => void server.close() };
}

function boundAddress(server: Server, address: Address): Address {
  if (address.scheme === 'unix') return address;
  const bound = server.address() as AddressInfo;
  return { ...address, host: bound.address, port: bound.port };
}

/** Whether the file is a socket that nothing listens on. */
async function isStale(path: string): Promise<boolean> {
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
