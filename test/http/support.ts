import assert from 'node:assert/strict';
import { once } from 'node:events';
import { request as plainRequest } from 'node:http';
import { request as secureRequest } from 'node:https';
import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { describe } from 'node:test';
import { loadUws } from '../../lib/transport/websocket/packages.js';
import { trust } from '../support/certificates.js';
import { newServer, until } from '../support/harness.js';
import { Desk, deskHandlers, newCells } from './desk.js';

const MODULES = { mount: './desk.ts', 'mount without implement': './plain-desk.ts' };
const NO_UWS = (await loadUws()) === undefined && 'uWebSockets.js has no binary for this Node';

/** Runs one suite on `node:http` and on uWebSockets.js. It gets the backend's name, and a `startDesk` for it. */
export function onEachBackend(suite, options = {}) {
  for (const backend of ['ws', 'uWebSockets.js'])
    describe(
      backend === 'ws' ? 'node:http' : backend,
      { ...options, skip: options.skip || (backend !== 'ws' && NO_UWS) },
      () =>
        suite(
          (test, more = {}) =>
            startDesk(test, { ...more, listen: { webSocketPackage: backend, ...more.listen } }),
          backend,
        ),
    );
}

/** A server with the desk, which does not listen yet. `errors` has what it has logged as errors. */
export function newDesk(test, { place = 'bind', server: options = {} } = {}) {
  const [cells, errors] = [newCells(), []];
  const logger = {
    debug() {},
    info() {},
    warn() {},
    error: (fields, message) => errors.push({ ...fields, message }),
  };
  const server = newServer(test, { shards: 1, logger, ...options });
  if (place === 'bind') server.bind(Desk, deskHandlers(cells));
  else server.mount(Desk, new URL(MODULES[place], import.meta.url), { data: cells });
  return {
    server,
    errors,
    cell: (cell) => Atomics.load(cells, cell),
    set: (cell) => Atomics.store(cells, cell, 1),
    reaches: (cell, count = 1) => until(() => Atomics.load(cells, cell) >= count),
    /** Waits until it has no call, no stream and no byte of any request. */
    isEmpty: () =>
      until(() => {
        const { memory, callsInFlight, references } = server.stats();
        return (
          memory.usedBytes + callsInFlight === 0 && Object.values(references).every((count) => count === 0)
        );
      }),
  };
}

export async function startDesk(test, { address: at = 'http://127.0.0.1:0', listen = {}, ...options } = {}) {
  const desk = newDesk(test, options);
  const { address } = await desk.server.listen(at, listen);
  return { ...desk, address, ...callsTo(address) };
}

export function callsTo(address, name = Desk.name) {
  const url = (method) => `${address}/${name}/${method}`;
  return {
    url,
    post: (method, body, headers) => send(url(method), { method: 'POST', body, headers }),
    get: (method, headers) => send(url(method), { headers }),
  };
}

/** Resolves to the response, unread, on a connection of its own. A body that is no text and no bytes goes as JSON. */
export async function begin(url, { body, ...options } = {}) {
  const [request, tls] = url.startsWith('https') ? [secureRequest, trust()] : [plainRequest, {}];
  const isRaw = body === undefined || typeof body === 'string' || body instanceof Uint8Array;
  const sent = request(url, {
    agent: false,
    ...tls,
    ...options,
    headers: { connection: 'keep-alive', ...options.headers },
  });
  const [response] = await once(
    sent.on('error', () => {}).end(isRaw ? body : JSON.stringify(body)),
    'response',
  );
  return response;
}

export async function finish(response) {
  const { statusCode: status, headers } = response;
  const text = (await buffer(response)).toString();
  return {
    status,
    headers,
    text,
    json: text !== '' && /[/+]json(;|$)/.test(headers['content-type']) ? JSON.parse(text) : undefined,
  };
}

export const send = async (url, options) => finish(await begin(url, options));
export const linesOf = (text) =>
  text
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));

/** Asserts that a response is this problem, and returns its body. */
export async function isProblem(pending, status, code, detail = /./, outcome = 'not-executed') {
  const response = await pending;
  const { json, text, headers } = response;
  assert.deepEqual(
    [response.status, json?.status, json?.code, json?.outcome],
    [status, status, code, outcome],
    text,
  );
  assert.equal(headers['content-type'], 'application/problem+json');
  assert.match(json.detail, detail);
  return json;
}

/** The head of a request to the desk. */
export function head(method, headers = {}, verb = 'POST', version = '1.1') {
  const lines = Object.entries({ host: '127.0.0.1', ...headers }).map(
    ([name, value]) => `${name}: ${value}\r\n`,
  );
  return `${verb} /${Desk.name}/${method} HTTP/${version}\r\n${lines.join('')}\r\n`;
}

export const whole = (method, body, headers = {}) =>
  head(method, { 'content-length': Buffer.byteLength(body), ...headers }) + body;

/** A bare connection. `text` is all that has come. */
export async function dial(test, address) {
  const socket = connect(Number(new URL(address).port), '127.0.0.1').setNoDelay();
  test.after(() => socket.destroy());
  await once(socket, 'connect');
  const peer = {
    socket,
    text: '',
    closed: new Promise((resolve) => socket.on('error', () => {}).on('close', resolve)),
    write: (bytes) => new Promise((resolve) => socket.write(bytes, resolve)),
    async hears(pattern) {
      await until(() => pattern.test(peer.text) || socket.closed);
      assert.match(peer.text, pattern);
    },
  };
  socket.setEncoding('latin1').on('data', (text) => (peer.text += text));
  return peer;
}
