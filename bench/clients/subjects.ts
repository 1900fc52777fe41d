/** The servers that are compared, each with its client. */
import { once } from 'node:events';
import { type AddressInfo, connect as connectSocket, createServer as createSocketServer } from 'node:net';
import { connect, createServer, method, service, t } from 'shardrpc';
import handlers from './handlers.js';

export type Increment = (value: number) => Promise<number>;

export interface Subject {
  /** Resolves to the port. */
  serve(): Promise<number>;
  /** A new connection, which takes one call at a time. */
  connect(port: number): Promise<Increment>;
}

const Counter = service('bench.Counter', { inc: method([t.i32], t.i32) });
// About the size of shardrpc's request.
const MESSAGE_BYTES = 48;

function shardrpc(place: 'bind' | 'mount'): Subject {
  return {
    async serve() {
      const server = createServer({ shards: 1 });
      if (place === 'bind') server.bind(Counter, handlers);
      else server.mount(Counter, new URL('./handlers.ts', import.meta.url));
      return Number((await server.listen(0)).address.split(':')[1]);
    },
    async connect(port) {
      const counter = (await connect(port, { connectTimeoutMs: 30_000 })).get(Counter);
      return (value) => counter.inc(value);
    },
  };
}

const echo: Subject = {
  async serve() {
    const server = createSocketServer({ noDelay: true }, (socket) => {
      socket.on('data', (bytes) => socket.write(bytes)).on('error', () => {});
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    return (server.address() as AddressInfo).port;
  },
  async connect(port) {
    const socket = connectSocket({ port, host: '127.0.0.1', noDelay: true });
    await once(socket, 'connect');
    let answer: (value: number) => void;
    // Loopback does not split a lone message of this size.
    socket.on('data', (bytes) => answer(bytes.readInt32LE() + 1));
    return (value) =>
      new Promise((resolve) => {
        answer = resolve;
        const message = Buffer.allocUnsafe(MESSAGE_BYTES).fill(0);
        message.writeInt32LE(value);
        socket.write(message);
      });
  },
};

export const SUBJECTS: Readonly<Record<string, Subject>> = {
  bind: shardrpc('bind'),
  mount: shardrpc('mount'),
  echo,
};
