/** Every way from a client to a server. Each opens one, and returns the arguments of `connect`. */
import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { join } from 'node:path';
import { Duplex, PassThrough } from 'node:stream';
import { WebSocketServer } from 'ws';
import { identity, NO_OPENSSL, trust } from '../support/certificates.js';
import { scratchFolder } from '../support/harness.js';

const plain = (address) => async (test, server) => server.listen(address);
const secure = (address) => async (test, server) => ({
  ...(await server.listen(address, { tls: identity('server') })),
  options: { tls: trust() },
});

function duplexPair() {
  const [up, down] = [new PassThrough(), new PassThrough()];
  const ends = [Duplex.from({ readable: down, writable: up }), Duplex.from({ readable: up, writable: down })];
  ends.forEach((end, at) => end.on('error', () => {}).on('close', () => ends[1 - at].destroy()));
  return ends;
}

/** An HTTP server that has a page of its own, and hands its WebSockets to `server`. */
export async function embed(test, server, options = {}) {
  const http = createHttpServer((request, response) =>
    response.setHeader('connection', 'close').end('a page'),
  );
  new WebSocketServer({ server: http, path: '/rpc' }).on('connection', (socket, request) => {
    void server.accept(socket, { request, ...options });
  });
  await once(http.listen(0, '127.0.0.1'), 'listening');
  test.after(() => void http.close());
  return { address: `ws://127.0.0.1:${http.address().port}/rpc` };
}

export const WAYS = {
  tcp: plain('tcp://127.0.0.1:0'),
  unix: (test, server) => server.listen(`unix:${join(scratchFolder(test), 's')}`),
  tls: secure('tls://127.0.0.1:0'),
  ws: plain('ws://127.0.0.1:0/rpc'),
  wss: secure('wss://127.0.0.1:0'),
  'an accepted WebSocket': embed,
  'an accepted duplex': async (test, server) => ({
    address() {
      const [near, far] = duplexPair();
      void server.accept(far);
      return near;
    },
  }),
};

export const skipOf = (way) => (way === 'tls' || way === 'wss') && NO_OPENSSL;

/** Where uWebSockets.js is made to fall back, only the WebSocket listeners are of interest. */
export const waysAmong = (names) =>
  process.env.UWS_USE_FALLBACK === '1' ? names.filter((name) => name.startsWith('ws')) : names;
