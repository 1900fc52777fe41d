import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect as connectSocket } from 'node:net';
import { describe, it } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { createWebSocketStream, WebSocket } from 'ws';
import { connect } from '../../lib/index.js';
import { loadUws } from '../../lib/transport/websocket/packages.js';
import handlers from '../fixtures/lab-handlers.js';
import { Lab, newCells } from '../fixtures/lab.js';
import { failsWith, newClient, newServer, until } from '../support/harness.js';
import { hello, parse, pdu } from '../support/raw-native.js';
import { embed, WAYS, waysAmong } from './ways.js';

const MEBIBYTE = 1024 * 1024;
const FORCED = process.env.UWS_USE_FALLBACK === '1';
const NATIVE = (await loadUws()) !== undefined;
const ADDRESS = 'ws://127.0.0.1:0';

function labServer(test, options) {
  const server = newServer(test, options);
  server.bind(Lab, handlers({ data: newCells() }));
  return server;
}

async function dial(test, address, options) {
  const socket = new WebSocket(address, options).on('error', () => {});
  test.after(() => socket.terminate());
  await once(socket, 'open');
  return socket;
}

/** Whether a page gets as far as a welcome. */
function welcomes(address, options) {
  const socket = new WebSocket(address, options).on('error', () => {});
  socket.on('open', () => socket.send(hello()));
  return new Promise((resolve) => {
    socket
      .on('message', (bytes) => resolve(parse(bytes).kind === 'WELCOME'))
      .on('close', () => resolve(false));
  }).finally(() => socket.terminate());
}

/** A client whose reading the test controls. Its pings are rare, so that it does not give the connection up. */
async function slowClient(test, address) {
  const socket = await dial(test, address);
  const streams = [createWebSocketStream(socket)];
  const open = () => streams.pop() ?? Promise.reject(new Error('there is only one connection'));
  const client = await newClient(test, open, { pingIntervalMs: 600_000, reconnectTimeoutMs: 0 });
  return { socket, lab: client.get(Lab) };
}

const mustBeNative = process.env.CI === 'true' && process.versions.node.startsWith('20.') && !FORCED;
it(
  'runs uWebSockets.js natively',
  { skip: !mustBeNative && 'only CI on Node 20 is sure to have a build' },
  () => {
    assert(NATIVE);
  },
);

if (FORCED) it('notices that uWebSockets.js has fallen back', () => assert(!NATIVE));

for (const way of waysAmong(['ws', 'an accepted WebSocket'])) {
  describe(`over ${way}`, () => {
    it('keeps little for a client that stops reading, and loses nothing', async (test) => {
      const server = labServer(test);
      const { address } = await WAYS[way](test, server);
      const { socket, lab } = await slowClient(test, address);
      await lab.zeros(MEBIBYTE);
      socket.pause();
      const calls = Array.from({ length: 100 }, () => lab.zeros(MEBIBYTE).then((bytes) => bytes.length));
      await until(() => server.stats().calls + server.stats().callsInFlight === 101);
      const other = (await newClient(test, address)).get(Lab);
      for (let n = 0; n < 20; n++) await other.inc(n);
      const { callsInFlight, replyWindow } = server.stats();
      assert(callsInFlight > 60 && replyWindow.keptBytes < 32 * MEBIBYTE, `${callsInFlight} calls wait`);
      socket.resume();
      assert.deepEqual(new Set(await Promise.all(calls)), new Set([MEBIBYTE]));
      assert.equal(server.stats().reconnections, 0);
    });

    it('waits at shutdown until a slow client has read its replies', async (test) => {
      const server = labServer(test);
      const { socket, lab } = await slowClient(test, (await WAYS[way](test, server)).address);
      socket.pause();
      const call = lab.zeros(MEBIBYTE);
      await until(() => server.stats().calls === 1);
      const closed = server.close();
      await until(() => server.stats().sessions === 0);
      // To a socket that has closed, this would be answered with a reset.
      socket.send(pdu('PING'));
      socket.resume();
      assert.equal((await call).length, MEBIBYTE);
      await closed;
    });

    it('cuts off a client that sends WebSocket pings and reads no pongs', async (test) => {
      const server = labServer(test);
      const { socket, lab } = await slowClient(test, (await WAYS[way](test, server)).address);
      socket.pause();
      lab.zeros(15 * MEBIBYTE).catch(() => {});
      await until(() => server.stats().calls === 1);
      for (let pings = 0; server.stats().connections > 0; await nextTurn()) {
        assert(pings < 500_000, 'the server still answers');
        for (let n = 0; n < 500; n++, pings++) socket.ping(Buffer.alloc(125));
      }
    });

    it('reads PDUs that share a message or span several, and closes at text', async (test) => {
      const socket = await dial(test, (await WAYS[way](test, labServer(test))).address);
      let received = Buffer.alloc(0);
      socket.on('message', (bytes) => (received = Buffer.concat([received, bytes])));
      const bytes = Buffer.concat([hello(), pdu('PING'), pdu('PING')]);
      for (const part of [bytes.subarray(0, 3), Buffer.alloc(0), bytes.subarray(3)]) socket.send(part);
      await until(() => received.length > 4 && received.length === received.readUInt32BE() + 32);
      assert.deepEqual([parse(received).kind, parse(received.subarray(-16)).kind], ['WELCOME', 'PONG']);
      socket.send('text');
      await once(socket, 'close');
    });

    it('refuses the pages of other sites unless they are allowed', async (test) => {
      const server = labServer(test);
      const open = async (origins) =>
        (await (way === 'ws' ? server.listen(ADDRESS, { origins }) : embed(test, server, { origins })))
          .address;
      const verdicts = (address) => {
        const own = `http://${new URL(address).host}`;
        const origins = [undefined, own, 'https://app.example', 'https://app.example:444', 'null'];
        return Promise.all(origins.map((origin) => welcomes(address, { origin })));
      };
      assert.deepEqual(await verdicts(await open(undefined)), [true, true, false, false, false]);
      assert.deepEqual(await verdicts(await open(['https://APP.example/'])), [
        true,
        true,
        true,
        false,
        false,
      ]);
      assert.deepEqual(await verdicts(await open(['*'])), [true, true, true, true, true]);
      const byPort = (origin) => new URL(origin).port === '444';
      assert.deepEqual(await verdicts(await open(byPort)), [true, true, false, true, false]);
    });
  });
}

it('does not take a name that was pointed at it for its own', async (test) => {
  const { address } = await labServer(test).listen(ADDRESS);
  const options = { origin: 'http://rebound.example', headers: { host: 'rebound.example' } };
  assert.equal(await welcomes(address, options), false);
});

it('rejects a second listen on its port', async (test) => {
  const { address } = await labServer(test).listen(ADDRESS);
  await assert.rejects(labServer(test).listen(address), { code: 'EADDRINUSE' });
  assert.equal(await (await newClient(test, address)).get(Lab).inc(1), 2);
});

it('answers only upgrades, and only at its path', async (test) => {
  const { address } = await labServer(test).listen(`${ADDRESS}/rpc`);
  assert.equal((await fetch(address.replace('ws:', 'http:'))).status, 426);
  const error = await failsWith(connect(`${address}x?token=hunter2`), 'UNAVAILABLE', 'not-executed', /404/);
  assert.doesNotMatch(error.message, /hunter2/);
  await newClient(test, `${address}?any=query`);
});

it('closes a connection whose message is over the limit', async (test) => {
  const socket = await dial(test, (await labServer(test).listen(ADDRESS)).address);
  socket.send(hello());
  await once(socket, 'message');
  socket.send(Buffer.concat(Array(20_000).fill(pdu('PING'))));
  await new Promise((resolve) => socket.on('close', resolve));
});

it('closes a connection that never asks for an upgrade', async (test) => {
  const { address } = await labServer(test, { limits: { handshakeTimeoutMs: 50 } }).listen(ADDRESS);
  const socket = connectSocket(Number(new URL(address).port), '127.0.0.1').on('error', () => {});
  socket.resume();
  await until(() => socket.closed, 60_000);
});

it('gives authenticate repeated headers as Node joins them', async (test) => {
  let seen;
  const { address } = await labServer(test, {
    authenticate: ({ headers }) => (seen = headers) && true,
  }).listen(ADDRESS);
  const headers = {
    'x-forwarded-for': ['a', 'b'],
    authorization: ['first', 'second'],
    cookie: ['a=1', 'b=2'],
  };
  assert(await welcomes(address, { headers }));
  assert.deepEqual([seen['x-forwarded-for'], seen.authorization, seen.cookie], ['a, b', 'first', 'a=1; b=2']);
  assert.equal(await welcomes(address, { headers: { origin: ['https://other.example', address] } }), false);
});

it('takes many long headers with the package ws', async (test) => {
  const { address } = await labServer(test).listen(ADDRESS, { webSocketPackage: 'ws' });
  const headers = Object.fromEntries(Array.from({ length: 120 }, (_, n) => [`x-${n}`, 'x'.repeat(100)]));
  assert(await welcomes(address, { headers }));
});

it('admits a client that offers subprotocols', async (test) => {
  const socket = await dial(test, (await labServer(test).listen(ADDRESS)).address, ['one', 'two']);
  assert.equal(socket.protocol, 'one');
});

it('tells a client of maxConnections', async (test) => {
  const { address } = await labServer(test, { limits: { maxConnections: 1 } }).listen(ADDRESS);
  await newClient(test, address);
  await failsWith(connect(address), 'OVERLOADED', 'not-executed', /maxConnections/);
});

it('leaves an HTTP server its pages', async (test) => {
  const server = labServer(test);
  const { address } = await embed(test, server);
  assert.equal(await (await newClient(test, address)).get(Lab).inc(1), 2);
  await server.close();
  assert.equal(await (await fetch(address.replace('ws:', 'http:'))).text(), 'a page');
  assert.equal(await welcomes(address), false);
});

it('refuses options that would do nothing', async (test) => {
  const server = labServer(test);
  await assert.rejects(server.listen(0, { origins: ['*'] }), /needs a ws:/);
  await assert.rejects(server.listen(ADDRESS, { origins: ['app.example'] }), /is not an origin/);
  await assert.rejects(server.listen(ADDRESS, { dialect: 'classic' }), /does not run over WebSocket/);
  await assert.rejects(server.listen(0, { webSocketPackage: 'ws' }), /needs a ws:/);
  await assert.rejects(server.listen(ADDRESS, { webSocketPackage: 'uws' }), /webSocketPackage/);
  await assert.rejects(server.accept({}), /takes a duplex stream/);
});
