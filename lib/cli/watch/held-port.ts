/**
 * An HTTP port that stays open while servers come and go. shardrpc's own clients dial again by themselves, but curl and
 * `fetch` do not. The sockets themselves go to the server, so it sees its true peers, and does its own TLS.
 */
import { once } from 'node:events';
import type { Server as HttpServer } from 'node:http';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { atMost } from '../../session/clock.js';
import { formatAddress, type WebAddress } from '../../transport/address.js';
import { nodeClock } from '../../transport/node-clock.js';

// For a request that is on its way to reach its handler. A browser also opens connections on which it sends nothing.
const ARRIVAL_MS = 1000;

const refuse = (socket: Socket): void => void socket.destroy();

/** The watcher's end. It does not keep the process alive. */
export class HeldPort {
  private readonly listener = createServer({ pauseOnConnect: true }, (socket) =>
    this.take(socket.on('error', () => {})),
  );
  private readonly waiting: Socket[] = [];
  private take: (socket: Socket) => void = refuse;

  /** Resolves to the address with its real port. */
  async listen(address: WebAddress): Promise<string> {
    await once(this.listener.listen(address.port, address.host), 'listening');
    // A failed accept costs that one connection.
    this.listener.on('error', () => {}).unref();
    return formatAddress({ ...address, port: (this.listener.address() as AddressInfo).port });
  }

  /** Keeps new connections waiting, unread. */
  hold(): void {
    this.take = (socket) => this.waiting.push(socket);
  }

  passTo(take: (socket: Socket) => void): void {
    this.take = take;
    for (const socket of this.waiting.splice(0)) take(socket);
  }

  /** For when no server is on its way. */
  refuse(): void {
    this.passTo(refuse);
  }
}

/** The server's end. */
export class PassedConnections {
  private server: HttpServer | undefined;
  /** Those that have neither closed nor become WebSockets. */
  private readonly open = new Set<object>();
  private onNoneOpen: (() => void) | undefined;

  feed(server: HttpServer): void {
    this.server = server;
    // A connection that was kept alive would bring its next request to a server that drains.
    server.maxRequestsPerSocket = 1;
    server.on('upgrade', ({ socket, headers }) => {
      if (headers.upgrade?.toLowerCase() === 'websocket') this.forget(socket);
    });
  }

  add(socket: Socket): void {
    this.open.add(socket);
    // As an HTTP server makes its own.
    socket.allowHalfOpen = true;
    socket.setNoDelay().once('close', () => this.forget(socket));
    this.server!.emit('connection', socket);
  }

  /** Call it before closing, since a server that drains refuses the requests that it has yet to read. */
  async awaitRequests(): Promise<void> {
    if (this.open.size > 0) await atMost(nodeClock, ARRIVAL_MS, (done) => (this.onNoneOpen = done));
  }

  private forget(socket: object): void {
    this.open.delete(socket);
    if (this.open.size === 0) this.onNoneOpen?.();
  }
}
