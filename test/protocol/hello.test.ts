// What docs/internals/protocol.md says of a HELLO with values out of range.
import assert from 'node:assert/strict';
import { it } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { method, service, t } from '../../lib/index.js';
import { newServer } from '../support/harness.js';
import { call, declare, dialRaw, pdu, table } from '../support/raw-native.js';

const Text = service('test.Text', { pad: method([t.i32], t.string) });
const SIGNATURE = { types: [{ kind: 'i32' }, { kind: 'string' }], args: [0], result: 1 };
const DECLARE = declare(0, 'test.Text', 'pad', SIGNATURE);
const NOT_UTF8 = Buffer.of(0xff);
const SEED = Buffer.alloc(16);
const MAX_U32 = 2 ** 32 - 1;

/** In the order of the table. */
const USUAL = {
  secret: Buffer.alloc(0),
  instance: '',
  attempt: 1,
  firstXid: 1,
  retransmit: true,
  maxFrameBytes: 2 ** 24,
  credentials: undefined,
  idSeed: undefined,
  pingIntervalMs: undefined,
  resends: undefined,
  memberProof: undefined,
};

function helloWith({ oldest = 1, newest = 2, magic = 0x70726873, ...given }) {
  const fields = { ...USUAL, ...given };
  // `table` leaves out a zero, so write a mark and clear it.
  if (fields.pingIntervalMs === 0) fields.pingIntervalMs = 0x7e7e7e7e;
  const body = table(...Object.values(fields));
  if (given.pingIntervalMs === 0) body.writeUInt32LE(0, body.indexOf('~~~~'));
  return pdu('HELLO', { short: newest, first: magic, second: oldest }, body);
}

async function start(test, options) {
  const server = newServer(test, options);
  server.bind(Text, { pad: (length) => 'x'.repeat(length) });
  const { address } = await server.listen(0);
  return async (fields = {}) => {
    const peer = await dialRaw(test, address);
    peer.send(helloWith(fields));
    const answer = await peer.next();
    const { secret, instance } = answer;
    return { ...peer, verdict: answer.code ?? `version ${answer.short}`, session: { secret, instance } };
  };
}

async function pad(peer, xid, length) {
  peer.send(DECLARE, call(xid, table(length), { watermark: xid }));
  return (await peer.expect('REPLY')).code ?? 'sent';
}

it('answers each value as the page says', async (test) => {
  const greet = await start(test);
  const { instance } = (await greet()).session;
  for (const [fields, verdict] of [
    [{ magic: 0 }, 'PROTOCOL_ERROR'],
    [{ oldest: 0, newest: 0 }, 'PROTOCOL_ERROR'],
    [{ oldest: 2, newest: 1, idSeed: SEED }, 'PROTOCOL_ERROR'],
    [{ oldest: MAX_U32, newest: 65_535, idSeed: SEED }, 'PROTOCOL_ERROR'],
    [{ oldest: 0, newest: 65_535, idSeed: SEED }, 'version 2'],
    [{ secret: undefined }, 'PROTOCOL_ERROR'],
    [{ secret: Buffer.alloc(15), instance }, 'SESSION_EXPIRED'],
    [{ secret: Buffer.alloc(17) }, 'SERVER_RESTARTED'],
    [{ instance: undefined }, 'PROTOCOL_ERROR'],
    [{ instance: '\x7f\x7f' }, 'version 1'],
    [{ instance: NOT_UTF8 }, 'PROTOCOL_ERROR'],
    [{ attempt: 0 }, 'version 1'],
    [{ credentials: NOT_UTF8 }, 'PROTOCOL_ERROR'],
    [{ credentials: '{' }, 'version 1'],
    [{ oldest: 2 }, 'PROTOCOL_ERROR'],
    [{ idSeed: Buffer.alloc(0) }, 'PROTOCOL_ERROR'],
    [{ idSeed: Buffer.alloc(17) }, 'PROTOCOL_ERROR'],
    [{ idSeed: Buffer.alloc(17), newest: 1 }, 'version 1'],
    [{ memberProof: Buffer.alloc(0) }, 'UNAUTHENTICATED'],
  ]) {
    const peer = await greet(fields);
    assert.equal(peer.verdict, verdict, JSON.stringify(fields));
    if (!verdict.startsWith('version')) assert.deepEqual(await peer.rest(), []);
  }
});

it('refuses credentials that are not JSON where it authenticates', async (test) => {
  const greet = await start(test, { authenticate: () => 'anyone' });
  assert.equal((await greet({ credentials: '{' })).verdict, 'UNAUTHENTICATED');
  assert.equal((await greet({ credentials: '{}' })).verdict, 'version 1');
});

it('does not wrap the count of attempts', async (test) => {
  const greet = await start(test);
  const { session } = await greet({ attempt: 0 });
  const verdicts = [];
  for (const attempt of [0, MAX_U32, 1]) verdicts.push((await greet({ ...session, attempt })).verdict);
  assert.deepEqual(verdicts, ['UNAVAILABLE', 'version 1', 'UNAVAILABLE']);
});

it('takes any first_xid, and any byte but 0 for true', async (test) => {
  const greet = await start(test);
  for (const firstXid of [0, MAX_U32]) {
    const peer = await greet({ firstXid, retransmit: 2 });
    assert.deepEqual([await pad(peer, firstXid, 1), await pad(peer, firstXid, 1)], ['sent', 'sent']);
  }
});

it('holds max_frame_bytes between 4,096 and its own limit, for each connection', async (test) => {
  const greet = await start(test, { limits: { maxFrameBytes: 16_384 } });
  const small = await greet({ maxFrameBytes: 0 });
  assert.deepEqual([await pad(small, 1, 4000), await pad(small, 2, 4096)], ['sent', 'TOO_LARGE']);
  const large = await greet({ ...small.session, attempt: 2, maxFrameBytes: MAX_U32 });
  assert.deepEqual([await pad(large, 3, 16_000), await pad(large, 4, 16_384)], ['sent', 'TOO_LARGE']);
  const smallAgain = await greet({ ...small.session, attempt: 3, maxFrameBytes: 0 });
  assert.equal(await pad(smallAgain, 3, 16_000), 'sent', 'a kept reply');
});

it('takes a ping_interval_ms from 0 to a quarter of the lease', async (test) => {
  const greet = await start(test, { leaseMs: 2000 });
  for (const [pingIntervalMs, silenceMs] of [
    [0, 20],
    [MAX_U32, 600],
  ]) {
    const peer = await greet({ pingIntervalMs });
    await setTimeout(silenceMs);
    peer.send(DECLARE);
    await peer.expect('PONG');
  }
});

it('ignores resends where it has no store', async (test) => {
  const greet = await start(test);
  const peer = await greet({ idSeed: SEED, resends: true });
  peer.send(pdu('SETTLED'));
  assert.equal((await peer.expect('GOODBYE')).code, 'PROTOCOL_ERROR');
});
