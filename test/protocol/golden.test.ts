// Holds the code to docs/internals/protocol.md. The PDUs and the hash vectors are read from the page.
import assert from 'node:assert/strict';
import { on, once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { describe, it } from 'node:test';
import { keyHasherOf } from '../../lib/contract/key.js';
import { method, service, t, withOptions } from '../../lib/index.js';
import { failsWith, newClient, newServer } from '../support/harness.js';
import { ROOT, skipWithout } from '../support/programs.js';
import { dialRaw, hashOf, parse, rawPeer, readTable } from '../support/raw-native.js';
import { flatcFor } from './flatc.js';

const PAGE = readFileSync(join(ROOT, 'docs/internals/protocol.md'), 'utf8');
const blockOf = (language) => PAGE.split(`\`\`\`${language}\n`)[1].split('```')[0];

const GOLDEN = Object.fromEntries(
  Array.from(blockOf('pdus').matchAll(/^([<>]) ([\w-]+):.*\n((?: .*\n)+)/gm), ([, arrow, name, hex]) => [
    name,
    { from: arrow === '>' ? 'client' : 'server', hex: hex.replace(/\s/g, '') },
  ]),
);
const bytesOf = (name) => Buffer.from(GOLDEN[name].hex, 'hex');

const SEED = 'b0b1b2b3b4b5b6b7b8b9babbbcbdbebf';
const OPENING = ['hello', 'welcome', 'declare-add', 'call-1', 'reply-1'];
const FAILURES = ['call-2', 'reply-2', 'declare-reset', 'call-3', 'reply-3', 'ack-all'];
const HANGING = ['call-4', 'ping', 'pong'];
const RESUMING = ['hello-again', 'welcome', 'ack-4', 'declare-add', 'number-4', 'call-4'];
const CLOSING = ['cancel-4', 'ack-all', 'goodbye'];

const add = method([t.string, t.i32], t.i32, { shardBy: 0 });
const ServerCounter = service('demo.Counter', { add });
const ClientCounter = service('demo.Counter', { add, reset: method([], t.void) });

/** The printed HELLOs have no `ping_interval_ms`, which some of these tests set to hurry the client's pings. */
function erasePingInterval(body) {
  const table = body.readUInt32LE(0);
  const slot = table - body.readInt32LE(table) + 4 + 2 * 8;
  if (body.readUInt16LE(slot) !== 0) body.writeUInt32LE(0, table + body.readUInt16LE(slot));
  body.writeUInt16LE(0, slot);
}

/** Returns a function that sends the named PDUs of `role`, and expects those of the other side. */
function playing(role) {
  const identityOf = ({ secret, instance }) =>
    [secret, instance].map((part) => Buffer.from(part).toString('hex'));
  const printed = identityOf(parse(bytesOf('welcome')));
  let actual, actualSeed;
  const hexOf = (name) =>
    printed
      .reduce((hex, part, at) => hex.replace(part, actual?.[at] ?? part), GOLDEN[name].hex)
      .replace(SEED, actualSeed ?? SEED);
  return async (peer, names) => {
    for (const name of names) {
      if (GOLDEN[name].from === role) {
        peer.send(Buffer.from(hexOf(name), 'hex'));
      } else {
        let pdu = await peer.next();
        // A client pings by its clock, at any point of the conversation.
        for (; pdu?.kind === 'PING'; pdu = await peer.next()) peer.send(bytesOf('pong'));
        if (pdu?.kind === 'WELCOME') actual ??= identityOf(pdu);
        if (pdu?.kind === 'HELLO') erasePingInterval(pdu.body);
        if (pdu?.kind === 'HELLO') actualSeed ??= pdu.idSeed.toString('hex');
        assert.equal(`${name} ${pdu?.bytes.toString('hex')}`, `${name} ${hexOf(name)}`);
      }
    }
  };
}

describe('the golden PDUs', () => {
  it('are all played by these tests, and cover every kind but SETTLED and WAKE, which need a store', () => {
    const played = [...OPENING, ...FAILURES, ...HANGING, ...RESUMING, ...CLOSING, 'shutdown'];
    assert.deepEqual(Object.keys(GOLDEN), [...new Set(played)]);
    assert.equal(new Set(played.map((name) => parse(bytesOf(name)).kind)).size, 11);
  });

  it(
    'have bodies that flatc reads with protocol.fbs',
    { skip: skipWithout('flatc', 'flatbuffers-compiler') },
    (test) => {
      const { read } = flatcFor(test);
      const bodyOf = (name) => parse(bytesOf(name)).body;
      const common = {
        secret: Array.from({ length: 16 }, (_, at) => 0xa0 + at),
        instance: '0123456789abcdef01234567',
        max_frame_bytes: 2 ** 24,
      };
      assert.deepEqual(read('Hello', bodyOf('hello-again')), {
        ...common,
        attempt: 2,
        first_xid: 1,
        retransmit: true,
        resends: true,
        id_seed: [...Buffer.from(SEED, 'hex')],
      });
      assert.deepEqual(read('Welcome', bodyOf('welcome')), {
        ...common,
        lease_ms: 120_000,
        credit_bytes: 2 ** 23,
      });
      assert.equal(read('Goodbye', bodyOf('shutdown')).code, 'UNAVAILABLE');
      assert.deepEqual(read('Declaration', bodyOf('declare-add')), {
        object: 'demo.Counter',
        service: 'demo.Counter',
        method: 'add',
        signature: JSON.stringify(JSON.parse(blockOf('json'))),
      });
      const call = bytesOf('call-2');
      assert.deepEqual(read('Extras', call.subarray(-call.readUInt32LE(28))), {
        metadata: [{ key: 'user', value: 'ada' }],
      });
    },
  );
});

describe('the server', () => {
  async function start(test) {
    const server = newServer(test);
    const calls = [];
    server.bind(ServerCounter, {
      add(name, by) {
        calls.push(`${name} ${by}`);
        if (by < 0) throw new RangeError('negative');
        return name === 'slow' ? new Promise(() => {}) : by;
      },
    });
    const { address } = await server.listen(0);
    return { server, calls, dial: () => dialRaw(test, address), play: playing('client') };
  }

  it('answers the golden conversation byte for byte', async (test) => {
    const { server, calls, dial, play } = await start(test);
    const first = await dial();
    await play(first, [...OPENING, ...FAILURES, ...HANGING]);
    first.socket.destroy();
    const second = await dial();
    await play(second, [...RESUMING, ...CLOSING]);
    assert.deepEqual(await second.rest(), []);
    assert.deepEqual(calls, ['visits 1', 'visits -1', 'slow 1']);
    assert.equal(server.stats().sessions, 0);
  });

  it('says the golden GOODBYE when it shuts down', async (test) => {
    const { server, dial, play } = await start(test);
    const peer = await dial();
    await play(peer, OPENING);
    await Promise.all([server.close(), play(peer, ['shutdown'])]);
    assert.deepEqual(await peer.rest(), []);
  });
});

describe('the client', () => {
  /** Connects a client to a server that the test plays. */
  async function start(test, options = { pingIntervalMs: 60_000 }) {
    const listener = createServer();
    const connections = on(listener, 'connection');
    await once(listener.listen(0, '127.0.0.1'), 'listening');
    test.after(() => void listener.close());
    const accept = async () => rawPeer(test, (await connections.next()).value[0]);
    const play = playing('server');
    const connecting = newClient(test, listener.address().port, options);
    const peer = await accept();
    await play(peer, OPENING.slice(0, 2));
    const client = await connecting;
    return { client, counter: client.get(ClientCounter), peer, accept, play };
  }

  it('speaks the golden conversation byte for byte', async (test) => {
    // With nothing outstanding, its ACKs come with its pings.
    const { client, counter, peer, accept, play } = await start(test, { pingIntervalMs: 500 });
    // Each call follows the last one's reply in the same turn, so no idle ACK comes between them.
    async function makeCalls() {
      assert.equal(await counter.add('visits', 1), 1);
      const traced = withOptions(counter, { timeoutMs: 60_000, metadata: { user: 'ada' } });
      await assert.rejects(traced.add('visits', -1), new RangeError('negative'));
      await failsWith(counter.reset(), 'UNKNOWN_METHOD', 'not-executed');
    }
    await Promise.all([makeCalls(), play(peer, [...OPENING.slice(2), ...FAILURES])]);

    const controller = new AbortController();
    const slow = withOptions(counter, { timeoutMs: Infinity, signal: controller.signal }).add('slow', 1);
    const cancelled = failsWith(slow, 'CANCELLED', 'unknown');
    await play(peer, ['call-4', 'pong']);
    peer.socket.end();
    const second = await accept();
    await play(second, RESUMING);
    controller.abort();
    await Promise.all([cancelled, play(second, CLOSING.slice(0, 2))]);
    await Promise.all([client.close(), play(second, CLOSING.slice(2))]);
    assert.deepEqual(await second.rest(), []);
  });

  it('sends the golden PING', async (test) => {
    const { peer } = await start(test, { pingIntervalMs: 20 });
    assert.deepEqual((await peer.next()).bytes, bytesOf('ping'));
  });

  it('sends a call that the golden GOODBYE did not take in a new client session', async (test) => {
    const { counter, peer, accept, play } = await start(test);
    const results = Promise.all([counter.add('visits', 1), counter.add('visits', 1)]);
    await play(peer, ['declare-add', 'call-1']);
    assert.equal((await peer.expect('CALL')).first, 2);
    await play(peer, ['reply-1', 'shutdown']);

    const second = await accept();
    assert.equal(readTable((await second.expect('HELLO')).body, { secret: 'bytes' }).secret.length, 0);
    await play(second, ['welcome', 'declare-add']);
    assert.equal((await second.expect('NUMBER')).first, 2);
    assert.equal((await second.expect('CALL')).first, 1);
    await play(second, ['reply-1']);
    assert.deepEqual(await results, [1, 1]);
  });
});

describe('the key hash', () => {
  const PARSERS = {
    string: JSON.parse,
    bool: JSON.parse,
    bytes: (text) => Buffer.from(text, 'hex'),
    u64: BigInt,
    date: (text) => new Date(Number(text)),
  };

  it("gives the page's vectors, from the values and from the canonical bytes", () => {
    const rows = PAGE.split('\n').filter((line) => /`0x[0-9a-f]{8}` +\|$/.test(line));
    assert(rows.length >= 10);
    for (const row of rows) {
      const [, type, text, bytes, hash] = row.split('|').map((cell) => cell.trim().replaceAll('`', ''));
      const hasher = keyHasherOf(method([t[type]], t.void, { shardBy: 0 }), 'vector');
      assert.equal(hasher([(PARSERS[type] ?? Number)(text)]) >>> 0, Number(hash), row);
      assert.equal(hashOf(Buffer.from(bytes, 'hex')), Number(hash), row);
    }
  });

  it('of an enum is that of its value', () => {
    const hasher = keyHasherOf(method([t.enum('other', 'visits')], t.void, { shardBy: 0 }), 'vector');
    assert.equal(hasher(['visits']) >>> 0, hashOf('visits'));
  });
});
