import assert from 'node:assert/strict';
import { after, describe, it } from 'node:test';
import { connect } from '../../lib/index.js';
import { failsWith, newClient, until } from '../support/harness.js';
import { startNode } from '../support/programs.js';
import { call, declare, dialRaw, greetRaw, hello, pdu, table } from '../support/raw-native.js';
import { quickOrFull } from '../support/scale.js';
import { Depot } from './contract.js';

const MEBIBYTE = 1024 * 1024;
const [I32, VOID, STRING, BYTES] = ['i32', 'void', 'string', 'bytes'].map((kind) => ({ kind }));

const EMPTY_TABLE = Buffer.from([4, 0, 4, 0, 4, 0, 0, 0]);
// A list holds no lists directly, so each buffer is the one field of a table.
const BOXED_BUFFER = Buffer.from(Uint32Array.of(6 | (8 << 16), 4, 8, 4, 0, 0).buffer);

const declared = (method, types, args, result) => declare(0, 'test.Depot', method, { types, args, result });
const listOf = (method, ...item) => declared(method, [I32, { kind: 'array', of: [2] }, ...item], [1], 0);
const calls = (count, payload, firstXid = 1) =>
  Buffer.concat(Array.from({ length: count }, (_, at) => call(firstXid + at, payload)));

/** A payload whose one argument is a list, with every offset leading to `item`, at `entry` bytes into it. */
function sharedList(count, item, entry = 0) {
  const words = new Uint32Array(6 + count + (count & 1));
  words.set([12, 6 | (8 << 16), 4, 8, 4, count]);
  for (let at = 6; at < 6 + count; at++) words[at] = 4 * (words.length - at) + entry;
  return Buffer.concat([Buffer.from(words.buffer), item]);
}

const servers = new Map();
const cleanups = [];
after(() => cleanups.forEach((cleanup) => cleanup()));

/** A server with a 256 MB heap, which tests with the same limits share, and a client that it must go on serving. */
async function start(test, limits = {}) {
  const key = JSON.stringify(limits);
  if (servers.get(key)?.ended !== false) {
    const args = ['--max-old-space-size=256', 'test/limits/server.ts', key];
    servers.set(key, startNode({ after: (cleanup) => cleanups.push(cleanup) }, args));
  }
  const program = servers.get(key);
  const [, address] = await program.says(/listening on (\S+)\n/);
  const join = async (options) =>
    (await newClient(test, address, { retransmit: false, ...options })).get(Depot);
  // The server may not yet have seen the last test's connections close.
  let bystander;
  await until(async () => (bystander = await join({ pingIntervalMs: 60_000 }).catch(() => undefined)));
  const stats = async () => JSON.parse(await bystander.stats());
  await until(async () => {
    const { connections, sessions, callsInFlight } = await stats();
    return connections === 1 && sessions === 1 && callsInFlight === 1;
  });
  return {
    program,
    address,
    join,
    stats,
    bystander,
    raw: (options) => greetRaw(test, address, { retransmit: false, ...options }),
    /** Reports how long a refusal takes, and checks that the server still serves. */
    async timed(refuse) {
      const began = performance.now();
      const result = await refuse();
      const tookMs = Math.round(performance.now() - began);
      const { heapBytes } = await stats();
      test.diagnostic(`took ${tookMs} ms, with ${Math.round(heapBytes / MEBIBYTE)} MiB of heap`);
      return result;
    },
  };
}

/** The server also sends a PONG now and then while a frame arrives. */
async function replyTo(peer) {
  let next;
  do next = await peer.next();
  while (next?.kind === 'PONG');
  assert.equal(next?.kind, 'REPLY', next?.detail);
  return next;
}

function assertRefusal(reply, code, outcome, pattern) {
  assert.deepEqual([reply.code, reply.outcome], [code, outcome], reply.detail);
  assert.match(reply.detail, pattern);
}

describe('a server with a 256 MB heap and default limits', () => {
  it('fails a request or a reply that is too large, and nothing else', async (test) => {
    const { join, timed } = await start(test);
    const depot = await join({ limits: { maxFrameBytes: 64 * MEBIBYTE } });
    const text = 'x'.repeat(17 * MEBIBYTE);
    const beside = depot.echo(1);
    await timed(() => failsWith(depot.text(text), 'TOO_LARGE', 'not-executed', /maxFrameBytes/));
    await timed(() => failsWith(depot.make(text.length), 'TOO_LARGE', 'executed', /maxFrameBytes/));
    assert.equal(await beside, 1);
    assert.equal(await depot.text(text.slice(2 * MEBIBYTE)), 15 * MEBIBYTE);
  });

  it('closes a connection at the length of a frame that is too large', async (test) => {
    const { raw, timed } = await start(test);
    const peer = await raw();
    peer.send(Buffer.from([1, 0, 0, 8]));
    assert.match((await timed(() => peer.expect('GOODBYE'))).detail, /maxFrameBytes \(16777216\)/);
  });

  it('refuses a value that nests too deep', async (test) => {
    const { join, timed } = await start(test);
    const depot = await join({ limits: { maxDepth: 1000 } });
    let tree = {};
    for (let level = 0; level < 200; level++) tree = { child: tree };
    await timed(() => failsWith(depot.tree(tree), 'TOO_LARGE', 'not-executed', /maxDepth \(128\)/));
    await depot.tree({ child: {} });
  });

  it('refuses a small frame that decodes to gigabytes', async (test) => {
    const { raw, timed } = await start(test);
    const peer = await raw();
    const text = Buffer.alloc(MEBIBYTE, 'x').fill(0, MEBIBYTE - 4);
    text.writeUInt32LE(MEBIBYTE - 8);
    peer.send(listOf('strings', STRING), call(1, sharedList(10_000, text)));
    assertRefusal(await timed(() => replyTo(peer)), 'TOO_LARGE', 'not-executed', /limit on decoded size/);
    await peer.exchange();
  });

  for (const [method, types, item, entry] of [
    [
      'tables',
      [
        { kind: 'struct', names: ['id'], of: [3] },
        { kind: 'optional', of: [0] },
      ],
      EMPTY_TABLE,
      4,
    ],
    ['buffers', [BYTES], BOXED_BUFFER, 8],
  ]) {
    it(`decodes many tiny ${method}, and refuses a full frame of them`, async (test) => {
      const { raw, timed } = await start(test);
      const peer = await raw();
      const room = Buffer.concat([item, Buffer.alloc(MEBIBYTE)]);
      peer.send(listOf(method, ...types), call(1, sharedList(300_000, room, entry)));
      assert.equal((await replyTo(peer)).detail, undefined);
      peer.send(call(2, sharedList(3_900_000, room, entry)));
      assertRefusal(await timed(() => replyTo(peer)), 'TOO_LARGE', 'not-executed', /limit on decoded size/);
    });
  }

  it('sheds the tiny calls of clients that fill maxQueuedBytes, and leaves room for another', async (test) => {
    const { raw, timed } = await start(test);
    const flood = calls(70_000, table());
    for (let client = 0; client < quickOrFull(2, 5); client++) {
      const peer = await raw();
      peer.send(declared('hold', [VOID], [], 0), flood);
      const reply = await timed(() => replyTo(peer));
      assertRefusal(reply, 'OVERLOADED', 'not-executed', /maxQueuedBytes \(67108864\)/);
      peer.socket.removeAllListeners('data');
    }
  });

  for (const [method, most, limit] of [
    ['things', 12_500, /maxReferences \(12500\)/],
    ['feeds', 1250, /maxStreams \(1250\)/],
  ]) {
    it(`refuses several clients more ${method} than its limit, and frees them afterwards`, async (test) => {
      const { address, timed, stats } = await start(test);
      const clients = await Promise.all([1, 2].map(() => newClient(test, address)));
      const held = [];
      for (const depot of clients.map((client) => client.get(Depot))) {
        held.push(await depot[method](most));
        await timed(() => failsWith(depot[method](1), 'OVERLOADED', 'executed', limit));
      }
      assert.equal((await stats()).references.exported, held.flat().length);
      await Promise.all(clients.map((client) => client.close()));
      await until(async () => (await stats()).references.exported === 0);
    });
  }

  it('keeps no more than twice its budget for a client that acknowledges nothing, and serves others', async (test) => {
    const { raw, stats, bystander } = await start(test, { maxMemoryBytes: 32 * MEBIBYTE });
    const peer = await raw({ retransmit: true });
    peer.socket.removeAllListeners('data');
    peer.send(declared('make', [I32, BYTES], [0], 1), calls(1000, table(MEBIBYTE)));
    await until(async () => (await stats()).replyWindow.keptBytes > 8 * MEBIBYTE);
    for (let round = 0; round < 100; round++) assert.equal(await bystander.echo(round), round);
    assert((await stats()).replyWindow.keptBytes <= 66 * MEBIBYTE);
    peer.send(pdu('GOODBYE'));
    await until(async () => (await stats()).sessions === 1);
  });

  it('serves a client while another keeps a backlog of calls', async (test) => {
    const { join, bystander } = await start(test);
    const greedy = await join();
    let answered = 0;
    const backlog = Array.from({ length: 50_000 }, () => greedy.echo(1).then(() => answered++));
    await backlog[0];
    await bystander.echo(1);
    assert(answered < backlog.length);
    await Promise.all(backlog);
  });
});

describe('a server with a 256 MB heap and lowered limits', () => {
  const COUNTS = { maxCallsInFlight: 1000, maxSessions: 3, maxConnections: 5 };
  const TIMES = { handshakeTimeoutMs: 2000, frameTimeoutMs: 500 };

  it('sheds calls past maxCallsInFlight', async (test) => {
    const { join, timed, stats } = await start(test, COUNTS);
    const depot = await join();
    for (let count = 0; count < 1000; count++) depot.hold().catch(() => {});
    await timed(() => failsWith(depot.echo(1), 'OVERLOADED', 'not-executed', /maxCallsInFlight \(1000\)/));
    assert.equal((await stats()).refused, 1);
  });

  it('refuses a client past maxSessions', async (test) => {
    const { join, address, timed } = await start(test, COUNTS);
    await Promise.all([join(), join()]);
    await timed(() => failsWith(connect(address), 'OVERLOADED', 'not-executed', /maxSessions \(3\)/));
  });

  async function fillConnections(test) {
    const server = await start(test, COUNTS);
    for (let count = 1; count < COUNTS.maxConnections; count++) await dialRaw(test, server.address);
    await until(async () => (await server.stats()).connections === COUNTS.maxConnections);
    return server;
  }

  it('closes a connection past maxConnections, and logs it', async (test) => {
    const { address, timed, program } = await fillConnections(test);
    const peer = await dialRaw(test, address);
    peer.send(hello());
    assert((await timed(() => peer.rest())).every(({ kind }) => kind === 'GOODBYE'));
    await program.says(/maxConnections \(5\)/);
  });

  it('tells a new client of maxConnections, and lets one that resumes try again', async (test) => {
    const { address, timed } = await fillConnections(test);
    const peer = await dialRaw(test, address);
    peer.send(hello({ secret: Buffer.alloc(16, 1) }));
    assert.equal((await peer.expect('GOODBYE')).code, 'UNAVAILABLE');
    await timed(() => failsWith(connect(address), 'OVERLOADED', 'not-executed', /maxConnections \(5\)/));
  });

  it('closes a connection that does not greet', async (test) => {
    const { address, timed, program } = await start(test, TIMES);
    const peer = await dialRaw(test, address);
    await timed(() => peer.rest());
    await program.says(/handshakeTimeoutMs \(2000\)/);
  });

  it('closes a connection that sends half a frame', async (test) => {
    const { raw, timed, program } = await start(test, TIMES);
    const peer = await raw();
    peer.send(call(1, Buffer.alloc(4096)).subarray(0, 2048));
    await timed(() => peer.rest());
    await program.says(/frameTimeoutMs \(500\)/);
  });
});
