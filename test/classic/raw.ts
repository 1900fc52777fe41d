/** Peers that speak the classic dialect byte by byte, and share no code with the library. */
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { until } from '../support/harness.js';

export const BIND = 1;

export function words(...values) {
  const bytes = Buffer.alloc(values.length * 4);
  values.forEach((value, at) => bytes.writeInt32BE(value | 0, at * 4));
  return bytes;
}

export function request({ xid, proc, clientNonce = 0, serverNonce = 0, xidRep = 0, payload = words() }) {
  return Buffer.concat([words(24 + payload.length, xid, proc, clientNonce, serverNonce, xidRep), payload]);
}

/** With rubbish for padding, as from a C++ server. */
export function reply(xid, status, payload = words()) {
  return Buffer.concat([words(24 + payload.length, xid, status, -1, 0x5a5a5a5a, 7), payload]);
}

/** Names the fields of a request and of a reply alike. `value` is the first word of the payload. */
function parse(bytes) {
  const [xid, proc, clientNonce, serverNonce, xidRep] = [4, 8, 12, 16, 20].map((at) => bytes.readInt32BE(at));
  const value = bytes.length >= 28 ? bytes.readInt32BE(24) : undefined;
  return { bytes, xid, proc, status: proc, clientNonce, serverNonce, xidRep, value };
}

export function onPdus(socket, listener) {
  let chunks = [];
  let [size, needed] = [0, 4];
  socket.on('error', () => {});
  socket.on('data', (chunk) => {
    chunks.push(chunk);
    if ((size += chunk.length) < needed) return;
    let rest = Buffer.concat(chunks);
    while (rest.length >= (needed = rest.length < 4 ? 4 : rest.readUInt32BE(0))) {
      listener(parse(rest.subarray(0, needed)));
      rest = rest.subarray(needed);
    }
    [chunks, size] = [[rest], rest.length];
  });
}

export const portOf = (address) => Number(address.split(':')[1]);

/** One connection to a test's server. Its requests carry the nonces of `identity`, which `bind` completes. */
export async function rawClient(test, address, identity = { clientNonce: 0x1234 }) {
  const socket = connect({ host: '127.0.0.1', port: portOf(address), noDelay: true });
  test.after(() => socket.destroy());
  let wake = () => {};
  const raw = {
    socket,
    identity,
    /** Those that `next` has not returned. */
    replies: [],
    closed: new Promise((resolve) => socket.on('close', resolve)),
    /** One write for all of them. */
    sendAll: (list) => socket.write(Buffer.concat(list.map((fields) => request({ ...identity, ...fields })))),
    send: (xid, proc, payload, fields) => raw.sendAll([{ xid, proc, payload, ...fields }]),
    async next() {
      while (raw.replies.length === 0) {
        assert(!socket.destroyed, 'the connection closed before a reply came');
        await new Promise((resolve) => (wake = resolve));
      }
      return raw.replies.shift();
    },
    /** Resolves to the status and the first word of the next reply, which must be to this request. */
    async call(xid, ...rest) {
      raw.send(xid, ...rest);
      const answer = await raw.next();
      assert.equal(answer.xid, xid);
      return [answer.status, answer.value];
    },
    async bind() {
      const [status, nonce] = await raw.call(1, BIND, words(0), { serverNonce: 0 });
      assert.equal(status, 0);
      identity.serverNonce = nonce;
      return raw;
    },
  };
  onPdus(socket, (pdu) => (raw.replies.push(pdu), wake()));
  socket.on('close', () => wake());
  await once(socket, 'connect');
  return raw;
}

export const boundClient = async (test, address, clientNonce = 0x1234) =>
  (await rawClient(test, address, { clientNonce })).bind();

/** A server that lists every request, and leaves the answers to `onRequest(request, socket)`. */
export async function rawServer(test, onRequest) {
  const sockets = new Set();
  const requests = [];
  const server = createServer({ noDelay: true }, (socket) => {
    sockets.add(socket);
    onPdus(socket, (pdu) => (requests.push(pdu), onRequest(pdu, socket)));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const cut = () => sockets.forEach((socket) => socket.destroy());
  test.after(() => (server.close(), cut()));
  return {
    address: `127.0.0.1:${server.address().port}`,
    requests,
    cut,
    received: (count) => until(() => requests.length >= count),
  };
}

/** As `rawServer`, and it answers each bind with the nonce 77. */
export const bindingServer = (test, onCall) =>
  rawServer(test, (pdu, socket) =>
    pdu.proc === BIND ? socket.write(reply(pdu.xid, 0, words(77))) : onCall(pdu, socket),
  );
