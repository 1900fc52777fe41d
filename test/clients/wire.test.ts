/** A client against a server that the test plays by hand. */
import assert from 'node:assert/strict';
import { on, once } from 'node:events';
import { createServer } from 'node:net';
import { describe, it } from 'node:test';
import { method, service, t, withOptions } from '../../lib/index.js';
import { failsWith, newClient } from '../support/harness.js';
import { pdu, rawPeer, table } from '../support/raw-native.js';

const Adder = service('test.Adder', { inc: method([t.i32], t.i32) });
const MAGIC = 0x70726873;
const [EXACT, PROBE] = [1, 1];

function welcome({ secret = 1, creditBytes = 1 << 20, version = 1 } = {}) {
  const body = table(Buffer.alloc(16, secret), 'instance', 120_000, creditBytes, 1 << 20);
  return pdu('WELCOME', { short: version, first: MAGIC }, body);
}

const reply = (xid, result) => pdu('REPLY', { first: xid }, table(result));

/** `accept` answers the HELLO of the next connection. */
async function listen(test) {
  // A client that dials again as its test ends makes a connection that nobody accepts.
  const sockets = [];
  const server = createServer((socket) => sockets.push(socket.on('error', () => {})));
  const connections = on(server, 'connection');
  await once(server.listen(0, '127.0.0.1'), 'listening');
  test.after(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  const accept = async (answer = welcome()) => {
    const peer = rawPeer(test, (await connections.next()).value[0]);
    await peer.expect('HELLO');
    peer.send(answer);
    return peer;
  };
  return { address: `127.0.0.1:${server.address().port}`, accept };
}

async function start(test, terms) {
  const { address, accept } = await listen(test);
  const [client, peer] = await Promise.all([newClient(test, address), accept(welcome(terms))]);
  return { accept, client, peer, adder: client.get(Adder) };
}

/** The next PDU that is no ACK and no DECLARE. */
async function expect(peer, kind) {
  let next;
  do next = await peer.next();
  while (next?.kind === 'ACK' || next?.kind === 'DECLARE');
  assert.equal(next?.kind, kind);
  return next;
}

const lengthOnly = (length, size = 16) => {
  const bytes = Buffer.alloc(size);
  bytes.writeUInt32BE(length);
  return bytes;
};

const VIOLATIONS = {
  'a length under that of a header': lengthOnly(8),
  'a length that is no multiple of 8': lengthOnly(20, 20),
  'a length over maxFrameBytes': lengthOnly(2 ** 31),
  'an unknown kind': pdu(11),
  "a client's kind": pdu('DECLARE'),
  'a second WELCOME': welcome(),
  'a REPLY that is shorter than its extras': pdu('REPLY', { first: 1, second: 64 }, table(1)),
  'a CALL that is shorter than its header': pdu('CALL', { first: 1 }),
  'an ACK that is shorter than its list': pdu('ACK', { first: 3 }),
  'a GOODBYE without a body': pdu('GOODBYE'),
};

describe('a server that breaks the protocol', () => {
  for (const [what, bytes] of Object.entries(VIOLATIONS)) {
    it(`with ${what} fails the calls in flight, and is dialled again`, async (test) => {
      const { accept, peer, adder } = await start(test);
      const failed = failsWith(adder.inc(1), 'PROTOCOL_ERROR', 'unknown');
      await expect(peer, 'CALL');
      peer.send(bytes);
      await failed;
      const again = await accept();
      const call = adder.inc(2);
      again.send(reply((await expect(again, 'CALL')).first, 3));
      assert.equal(await call, 3);
    });
  }

  for (const [what, answer] of Object.entries({
    'another version': welcome({ version: 3 }),
    'a WELCOME without a body': pdu('WELCOME', { short: 1, first: MAGIC }),
    'a REPLY': reply(1, 1),
  })) {
    it(`by answering the HELLO with ${what} fails connect`, async (test) => {
      const { address, accept } = await listen(test);
      await Promise.all([
        failsWith(newClient(test, address), 'PROTOCOL_ERROR', 'not-executed'),
        accept(answer),
      ]);
    });
  }

  it('by welcoming another client session gets no call a second time', async (test) => {
    const { accept, peer, adder } = await start(test);
    const failed = failsWith(adder.inc(1), 'PROTOCOL_ERROR', 'unknown');
    await expect(peer, 'CALL');
    peer.socket.destroy();
    assert.deepEqual(await (await accept(welcome({ secret: 2 }))).rest(), []);
    await failed;
  });

  it('with a malformed payload fails that call alone', async (test) => {
    const { peer, adder } = await start(test);
    const calls = [adder.inc(1), adder.inc(2), adder.inc(3)];
    const xids = [];
    while (xids.length < calls.length) xids.push((await expect(peer, 'CALL')).first);
    const garbage = Buffer.alloc(8, 0xff);
    peer.send(
      pdu('REPLY', { first: xids[0] }, garbage),
      pdu('REPLY', { first: xids[1], short: -2 }, garbage),
      reply(xids[2], 4),
    );
    const [, , result] = await Promise.all([
      failsWith(calls[0], 'BAD_REPLY', 'executed'),
      failsWith(calls[1], 'BAD_REPLY', 'unknown'),
      calls[2],
    ]);
    assert.equal(result, 4);
  });
});

it('ignores a reply to no call, and a second one', async (test) => {
  const { peer, client, adder } = await start(test);
  const call = adder.inc(1);
  const { first: xid } = await expect(peer, 'CALL');
  await peer.exchange(reply(xid + 1, 7), reply(xid, 2), reply(xid, 9));
  assert.deepEqual([await call, client.state], [2, 'connected']);
});

it('sends the calls that a GOODBYE says were not taken in the next client session', async (test) => {
  const { accept, peer, adder } = await start(test);
  const taken = failsWith(adder.inc(1), 'UNAVAILABLE', 'unknown');
  const left = adder.inc(2);
  const [first, second] = [await expect(peer, 'CALL'), await expect(peer, 'CALL')];
  peer.send(pdu('GOODBYE', { flags: EXACT, first: first.first }, table('UNAVAILABLE', 'shutting down')));
  await taken;
  const next = await accept(welcome({ secret: 2 }));
  const again = await expect(next, 'CALL');
  assert.deepEqual(again.body.subarray(16), second.body.subarray(16));
  next.send(reply(again.first, 3));
  assert.equal(await left, 3);
});

it('probes when it is out of credit, and goes on only when nothing is queued', async (test) => {
  const { peer, client, adder } = await start(test, { creditBytes: 1 });
  const [first, second] = [adder.inc(1), adder.inc(2)];
  const controller = new AbortController();
  const third = withOptions(adder, { signal: controller.signal }).inc(3);
  const held = await expect(peer, 'CALL');
  for (const queuedBytes of [4096, 0]) {
    assert.equal((await expect(peer, 'PING')).flags, PROBE);
    peer.send(pdu('PONG', { flags: PROBE, first: queuedBytes }));
  }
  const next = await expect(peer, 'CALL');
  assert.equal(client.stats().callsInFlight, 3);
  controller.abort();
  await failsWith(third, 'CANCELLED', 'not-executed');
  peer.send(reply(next.first, 3), reply(held.first, 2));
  assert.deepEqual(await Promise.all([first, second]), [2, 3]);
});
