import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { messageOf } from '../../contract/errors.js';
import { assertKnownKeys } from '../../contract/service.js';
import { formatAddress } from '../../transport/address.js';
import { boundAddress, type Listener } from '../../transport/listener.js';
import { isHostName, parseAdminAddress } from './address.js';
import { type Answer, type Observed, plain, Routes } from './routes.js';

export interface AdminOptions {
  /** The DNS names, without ports, under which the page and `/metrics` may be asked for. IP addresses always may. */
  readonly hosts?: readonly string[];
}

// Far more than probes, scrapers and open pages need, and too few to use up the server's descriptors.
const MAX_CONNECTIONS = 256;
const SILENCE_MS = 30_000;

const HEADERS = {
  'content-type': 'text/plain; charset=utf-8',
  'cache-control': 'no-store',
  'content-security-policy': "default-src 'none'; frame-ancestors 'none'",
  'cross-origin-resource-policy': 'same-origin',
  'x-content-type-options': 'nosniff',
};

function send(response: ServerResponse, { status, body, headers }: Answer): void {
  response.writeHead(status, { ...HEADERS, ...headers, 'content-length': Buffer.byteLength(body) }).end(body);
}

function namesOf({ hosts = [] }: AdminOptions): string[] {
  if (!Array.isArray(hosts) || !hosts.every(isHostName))
    throw new TypeError("hosts must be an array of names without ports, such as ['rpc.example.com']");
  return hosts;
}

/** It never keeps the process alive: a server that failed to start must be free to exit. */
export async function listenForAdmin(
  given: string | number,
  options: AdminOptions,
  observed: Observed,
): Promise<Listener> {
  assertKnownKeys(options, ['hosts'], 'listenAdmin()');
  const address = parseAdminAddress(given);
  if (address === undefined)
    throw new TypeError("listenAdmin() speaks plain HTTP, and takes a port or 'host:port'");
  const hosts = [address.host, ...namesOf(options)].map((name) => name.toLowerCase());
  const routes = new Routes(observed, hosts);

  // Some load balancers probe without a Host.
  const server = createServer({ requireHostHeader: false }, (request, response) => {
    routes.answer(request).then(
      (answer) => send(response, answer),
      (error: unknown) => send(response, plain(500, messageOf(error))),
    );
  });
  server.maxConnections = MAX_CONNECTIONS;
  server.timeout = SILENCE_MS;
  server.on('connection', (socket: Socket) => socket.unref());
  await once(server.listen(address.port, address.host), 'listening');
  // A failed accept costs that one connection.
  server.on('error', () => {}).unref();
  return {
    address: `http://${formatAddress(boundAddress(server, address))}`,
    close: () => void server.close(),
    dispose: () => server.closeAllConnections(),
  };
}
