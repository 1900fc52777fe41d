import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { method, service, t } from '../../lib/index.js';
import { gate, newClient, newServer, until } from '../support/harness.js';
import {
  ack,
  call,
  declare,
  dialRaw,
  greetRaw,
  hashOf,
  hello,
  pdu,
  readTable,
  table,
} from '../support/raw-native.js';

const Work = service('test.Work', { run: method([t.string], t.i32, { context: true }) });
const SIGNATURE = { types: [{ kind: 'string' }, { kind: 'i32' }], args: [0], result: 1 };
const DECLARE = declare(0, 'test.Work', 'run', SIGNATURE);
const QUICK = table('quick');
const SLOW = table('slow');

const resultOf = ({ short, body, detail }) => {
  assert.equal(short, 0, detail);
  return readTable(body, { value: 'i32' }).value;
};
/** Each reply as its xid, and its result or its error code. */
const verdicts = (replies) => replies.map((reply) => [reply.first, reply.code ?? resultOf(reply)]);
const codes = (pdus) => pdus.map(({ kind, code }) => `${kind} ${code}`);

/** `run` returns how many handlers had started with it. A slow one waits for `release` first. */
async function start(test, serverOptions = {}, helloOptions = {}) {
  const contexts = [];
  const slow = gate();
  test.after(() => slow.open());
  const server = newServer(test, serverOptions);
  server.bind(Work, {
    run(pace, context) {
      const number = contexts.push(context);
      return pace === 'slow' ? slow.then(() => number) : number;
    },
  });
  const { address } = await server.listen(0);
  const raw = await greetRaw(test, address, helloOptions);
  raw.send(DECLARE);
  const { secret, instance } = raw.welcome;
  return {
    server,
    address,
    raw,
    contexts,
    release: slow.open,
    entries: () => server.stats().replyWindow.entries,
    resume: (attempt) => greetRaw(test, address, { secret, instance, attempt }),
    /** Everything that a new connection gets for this HELLO, up to its close. */
    async refusal(options) {
      const other = await dialRaw(test, address);
      other.send(hello({ secret, instance, attempt: 2, ...options }), DECLARE, call(1, QUICK));
      return codes(await other.rest());
    },
  };
}

describe('a duplicate request', () => {
  it('is ignored while the call is in progress, and the call is answered once', async (test) => {
    const { server, raw, contexts, release } = await start(test);
    assert.deepEqual(await raw.exchange(call(1, SLOW), call(1, SLOW)), []);
    release();
    assert.equal(resultOf(await raw.expect('REPLY')), 1);
    assert.deepEqual(await raw.exchange(), []);
    assert.equal(contexts.length, 1);
    assert.deepEqual(server.stats().duplicates, { INPROGRESS: 1, DONE: 0, FORGOTTEN: 0 });
  });

  it('gets the same bytes again once the call is done', async (test) => {
    const { server, raw, contexts } = await start(test);
    const [reply] = await raw.exchange(call(1, QUICK));
    assert.deepEqual(await raw.exchange(call(1, QUICK)), [reply]);
    assert.equal(contexts.length, 1);
    assert.deepEqual(server.stats().duplicates, { INPROGRESS: 0, DONE: 1, FORGOTTEN: 0 });
  });

  it('is FORGOTTEN, with an unknown outcome, once a watermark has covered it', async (test) => {
    const { server, raw, contexts } = await start(test);
    await raw.exchange(call(1, QUICK), call(2, QUICK, { watermark: 1 }));
    const [reply] = await raw.exchange(call(1, QUICK));
    assert.deepEqual([reply.first, reply.short, reply.code, reply.outcome], [1, -2, 'FORGOTTEN', 'unknown']);
    assert.equal(contexts.length, 2);
    assert.deepEqual(server.stats().duplicates, { INPROGRESS: 0, DONE: 0, FORGOTTEN: 1 });
  });

  it('of a refused call gets the same refusal, though the call could run by now', async (test) => {
    const { server, raw } = await start(test);
    const Late = service('test.Late', { run: method([t.string], t.i32) });
    const late = (xid) => call(xid, QUICK, { methodId: 1 });
    await raw.exchange(declare(1, 'test.Late', 'run', SIGNATURE), late(1));
    server.bind(Late, { run: () => 7 });
    assert.deepEqual(verdicts(await raw.exchange(late(1), late(2))), [
      [1, 'UNKNOWN_METHOD'],
      [2, 7],
    ]);
  });

  it('never runs when the client has asked for no replies to be kept', async (test) => {
    const { raw, entries } = await start(test, {}, { retransmit: false });
    assert.deepEqual(verdicts(await raw.exchange(call(1, QUICK), call(1, QUICK))), [
      [1, 1],
      [1, 'FORGOTTEN'],
    ]);
    assert.equal(entries(), 0);
  });

  it('is what a skipped xid counts as', async (test) => {
    const { raw } = await start(test);
    assert.deepEqual(verdicts(await raw.exchange(call(5, QUICK), call(3, QUICK))), [
      [5, 1],
      [3, 'FORGOTTEN'],
    ]);
  });

  for (const firstXid of [2 ** 31 - 2, 2 ** 32 - 2]) {
    it(`is told from a new one as xids wrap from ${firstXid}`, async (test) => {
      const { raw, contexts } = await start(test, {}, { firstXid });
      const xids = [0, 1, 2, 3].map((step) => (firstXid + step) >>> 0);
      const calls = xids.map((xid) => call(xid, QUICK, { watermark: firstXid - 1 }));
      assert.deepEqual(
        verdicts(await raw.exchange(...calls)),
        xids.map((xid, at) => [xid, at + 1]),
      );
      await raw.exchange(call(firstXid + 4, QUICK, { watermark: xids[2] }));
      const again = verdicts(await raw.exchange(...calls)).map(([, verdict]) => verdict);
      assert.deepEqual(again, ['FORGOTTEN', 'FORGOTTEN', 'FORGOTTEN', 4]);
      assert.equal(contexts.length, 5);
    });
  }
});

describe('an acknowledgement', () => {
  it('frees the replies above a hanging call, and keeps the calls that it lists', async (test) => {
    const { raw, entries, release } = await start(test);
    await raw.exchange(call(1, SLOW), ...Array.from({ length: 99 }, (_, at) => call(at + 2, QUICK)));
    assert.equal(entries(), 100);
    await raw.exchange(ack([1, 50]));
    assert.equal(entries(), 2);
    const again = await raw.exchange(call(1, SLOW), call(49, QUICK), call(50, QUICK));
    assert.deepEqual(verdicts(again), [
      [49, 'FORGOTTEN'],
      [50, 50],
    ]);
    release();
    assert.deepEqual(verdicts([await raw.next()]), [[1, 1]]);
  });

  it('in several PDUs takes effect with the last', async (test) => {
    const { server, raw, entries } = await start(test);
    await raw.exchange(...[1, 2, 3, 4].map((xid) => call(xid, QUICK)), ack([1], { more: true }));
    assert.equal(entries(), 4);
    await raw.exchange(ack([3]));
    assert.equal(entries(), 2);
    await raw.exchange(ack([]));
    assert.deepEqual(server.stats().replyWindow, { entries: 0, largest: 0, keptBytes: 0 });
  });

  it('of a running call aborts its signal, and no reply follows', async (test) => {
    const { server, raw, contexts, release } = await start(test);
    await raw.exchange(call(1, SLOW), ack([]));
    assert.equal(contexts[0].signal.reason.code, 'CANCELLED');
    release();
    await until(() => server.stats().callsInFlight === 0);
    assert.deepEqual(await raw.exchange(), []);
  });
});

describe('a CANCEL', () => {
  it('aborts the signal with the reason in its flag, and is ignored for any other xid', async (test) => {
    const { raw, contexts } = await start(test);
    const cancels = [{ first: 1 }, { first: 2, flags: 1 }, { first: 9 }].map((header) =>
      pdu('CANCEL', header),
    );
    raw.send(call(1, SLOW), call(2, SLOW), call(3, SLOW));
    await until(() => contexts.length === 3);
    await raw.exchange(...cancels);
    assert.deepEqual(
      contexts.map(({ signal }) => signal.reason?.code),
      ['CANCELLED', 'TIMEOUT', undefined],
    );
  });
});

describe('a PING', () => {
  it('that probes is answered as a probe, and a started call does not count as queued', async (test) => {
    const { raw } = await start(test);
    raw.send(call(1, SLOW), pdu('PING', { flags: 1 }));
    const { flags, first } = await raw.expect('PONG');
    assert.deepEqual({ flags, first }, { flags: 1, first: 0 });
  });
});

describe('resuming', () => {
  it('with the secret finds the kept replies, and gets the rest on the new connection', async (test) => {
    const { server, raw, contexts, release, resume } = await start(test);
    const [done] = await raw.exchange(call(1, QUICK), call(2, SLOW));
    raw.socket.destroy();
    const again = await resume(2);
    assert.deepEqual(again.welcome, raw.welcome);
    assert.deepEqual(await again.exchange(ack([1, 2]), DECLARE, call(1, QUICK), call(2, SLOW)), [done]);
    release();
    assert.deepEqual(verdicts([await again.next()]), [[2, 2]]);
    assert.equal(contexts.length, 2);
    assert.deepEqual([server.stats().sessions, server.stats().reconnections], [1, 1]);
  });

  it('sends a reply that came during the outage only when it is asked for', async (test) => {
    const { server, raw, release, resume } = await start(test);
    await raw.exchange(call(1, SLOW));
    raw.socket.destroy();
    await until(() => server.stats().connections === 0);
    release();
    await until(() => server.stats().callsInFlight === 0);
    const again = await resume(2);
    assert.deepEqual(await again.exchange(), []);
    assert.deepEqual(verdicts(await again.exchange(DECLARE, call(1, SLOW))), [[1, 1]]);
  });

  it('closes the older connection', async (test) => {
    const { raw, resume } = await start(test);
    await resume(2);
    assert.deepEqual(await raw.rest(), []);
  });

  it('with a stale HELLO cannot displace a newer connection', async (test) => {
    const { resume, refusal } = await start(test);
    const newer = await resume(3);
    for (const attempt of [2, 3]) assert.deepEqual(await refusal({ attempt }), ['GOODBYE UNAVAILABLE']);
    assert.deepEqual(verdicts(await newer.exchange(DECLARE, call(1, QUICK))), [[1, 1]]);
  });

  it('with an unknown secret is refused, and never taken for a new client', async (test) => {
    const { server, raw, contexts, refusal } = await start(test);
    const wrong = raw.welcome.secret.map((byte, at) => (at === 15 ? byte ^ 1 : byte));
    for (const secret of [wrong, raw.welcome.secret.subarray(0, 8)]) {
      assert.deepEqual(await refusal({ secret }), ['GOODBYE SESSION_EXPIRED']);
    }
    assert.deepEqual(await refusal({ secret: wrong, instance: 'another' }), ['GOODBYE SERVER_RESTARTED']);
    assert.deepEqual([server.stats().sessions, contexts.length], [1, 0]);
  });

  it('is refused after a GOODBYE', async (test) => {
    const { raw, refusal } = await start(test);
    raw.send(pdu('GOODBYE', {}, table('CANCELLED', 'done')));
    assert.deepEqual(await raw.rest(), []);
    assert.deepEqual(await refusal(), ['GOODBYE SESSION_EXPIRED']);
  });

  it('is refused after the lease', async (test) => {
    const { raw, refusal } = await start(test, { leaseMs: 100 });
    assert.deepEqual(codes(await raw.rest()), ['GOODBYE SESSION_EXPIRED']);
    assert.deepEqual(await refusal(), ['GOODBYE SESSION_EXPIRED']);
  });

  it('is refused when the client session keeps no replies and its connection has closed', async (test) => {
    const { server, raw, refusal } = await start(test, {}, { retransmit: false });
    raw.socket.destroy();
    await until(() => server.stats().connections === 0);
    assert.deepEqual(await refusal(), ['GOODBYE SESSION_EXPIRED']);
  });
});

describe('the key hash', () => {
  const keyed = method([t.string], t.i32, { shardBy: 0 });
  const Keyed = service('test.Keyed', { shardOf: keyed, runs: keyed });

  it('chooses the shard, and a wrong or missing one is refused before the handler', async (test) => {
    const server = newServer(test);
    server.mount(Keyed, new URL('./keyed-handlers.ts', import.meta.url));
    const raw = await greetRaw(test, (await server.listen(0)).address);
    raw.send(
      ...['shardOf', 'runs'].map((name, id) => declare(id, 'test.Keyed', name, { ...SIGNATURE, key: [0] })),
    );
    let xid = 0;
    const ask = (methodId, key, hash) => {
      raw.send(call(++xid, table(key), { methodId, hash }));
      return raw.expect('REPLY');
    };
    for (const key of 'abcdefgh') assert.equal(resultOf(await ask(0, key, hashOf(key))), hashOf(key) % 2);
    for (const hash of [hashOf('a') ^ 1, hashOf('a') ^ 2, undefined]) {
      const { code, outcome } = await ask(1, 'a', hash);
      assert.deepEqual([code, outcome], ['BAD_ARGUMENTS', 'not-executed']);
    }
    assert.equal(resultOf(await ask(1, 'a', hashOf('a'))), 1);
  });
});

describe('a protocol violation', () => {
  const length = (size) => Buffer.from(size.toString(16).padStart(8, '0'), 'hex');
  const garbage = Buffer.alloc(16, 0xff);
  const large = declare(1, 'x'.repeat(600_000), 'run', SIGNATURE);

  const BEFORE_HELLO = {
    'an HTTP request': [Buffer.from('GET / HTTP/1.1\r\n\r\n'), /looks like HTTP/],
    'a PDU of over 16384 bytes': [length(16392), /over the limit of 16384/],
    'a CALL': [call(1, QUICK), /not a native HELLO/],
    'a HELLO with another magic number': [hello({ magic: 1 }), /not a native HELLO/],
    'a HELLO of later versions only': [hello({ oldest: 3, newest: 4 }), /speaks 3 to 4/],
    'a HELLO of version 2 alone without a seed': [hello({ oldest: 2, newest: 2 }), /needs an id_seed/],
    'a HELLO with a short seed': [hello({ newest: 2, idSeed: Buffer.alloc(15) }), /id_seed of 16 bytes/],
    'a HELLO with a bad body': [pdu('HELLO', { short: 1, first: 0x70726873, second: 1 }, garbage), /HELLO/],
  };
  for (const [what, [bytes, detail]] of Object.entries(BEFORE_HELLO)) {
    it(`closes only the connection that begins with ${what}`, async (test) => {
      const { server, address, raw } = await start(test);
      const offender = await dialRaw(test, address);
      offender.send(bytes, hello());
      const pdus = await offender.rest();
      assert.deepEqual(codes(pdus), ['GOODBYE PROTOCOL_ERROR']);
      assert.match(pdus[0].detail, detail);
      assert.equal(server.stats().sessions, 1);
      assert.deepEqual(verdicts(await raw.exchange(call(1, QUICK))), [[1, 1]]);
    });
  }

  const AFTER_HELLO = {
    'a length of 0': [length(0), /shorter than any header/],
    'a length over the limit': [length(2 ** 24 + 8), /over the limit/],
    'a length with its top bit set': [length(2 ** 32 - 8), /over the limit/],
    'a length that is no multiple of 8': [pdu('PING', {}, Buffer.alloc(4)), /no multiple of 8/],
    'an unknown kind': [pdu(200), /kind 200/],
    'a second HELLO': [hello(), /kind 1 /],
    'a REPLY': [pdu('REPLY'), /has not called it/],
    'a PONG': [pdu('PONG'), /has not called it/],
    'a CALL without its whole header': [pdu('CALL', { first: 2 }), /shorter than its header/],
    'a CALL of an undeclared method': [call(2, QUICK, { methodId: 1 }), /not been declared/],
    'extras larger than the CALL': [call(2, QUICK, { extrasBytes: QUICK.length + 8 }), /extras/],
    'extras of a negative size': [call(2, QUICK, { extrasBytes: -8 }), /extras/],
    'a DECLARE out of turn': [declare(2, 'test.Work', 'run', SIGNATURE), /out of turn/],
    'a DECLARE with a bad body': [pdu('DECLARE', { short: 1 }, garbage), /DECLARE/],
    'over a mebibyte of declarations': [large, /declarations exceed/],
    'an ACK shorter than its list': [pdu('ACK', { first: 3 }, Buffer.alloc(8)), /shorter than its list/],
  };
  for (const [what, [bytes, detail]] of Object.entries(AFTER_HELLO)) {
    it(`ends only the client session that sends ${what}, and says which calls arrived`, async (test) => {
      const { server, address, raw, contexts } = await start(test);
      const bystander = (await newClient(test, address)).get(Work);
      raw.send(call(1, SLOW), bytes, call(3, QUICK));
      const pdus = await raw.rest();
      assert.deepEqual(codes(pdus), ['GOODBYE PROTOCOL_ERROR']);
      assert.match(pdus[0].detail, detail);
      assert.deepEqual([pdus[0].flags, pdus[0].first], [1, 1]);
      assert(contexts[0].signal.aborted);
      assert.equal(await bystander.run('quick'), 2);
      assert.deepEqual([server.stats().sessions, server.stats().reconnections], [1, 0]);
    });
  }

  it('is not what a bad payload or signature is: each fails only its call', async (test) => {
    const { raw } = await start(test);
    const replies = await raw.exchange(
      call(1, garbage),
      call(2, Buffer.alloc(0)),
      declare(1, 'test.Work', 'run', null),
      call(3, QUICK, { methodId: 1 }),
      call(4, QUICK),
    );
    // A call that waits for its turn is answered after one that is refused on arrival.
    assert.deepEqual(verdicts(replies).sort(), [
      [1, 'BAD_ARGUMENTS'],
      [2, 'BAD_ARGUMENTS'],
      [3, 'CONTRACT_MISMATCH'],
      [4, 1],
    ]);
  });
});

describe('the handshake', () => {
  it('settles on the newest version that both speak, which for a client without a seed is 1', async (test) => {
    const { address } = await start(test);
    const versionFor = async (options) => (await greetRaw(test, address, options)).welcome.short;
    const idSeed = Buffer.alloc(16);
    assert.equal(await versionFor({ newest: 7, idSeed }), 2);
    assert.equal(await versionFor({ newest: 1, idSeed }), 1);
    assert.equal(await versionFor({ newest: 7 }), 1);
  });

  it('gives each client session a secret of its own', async (test) => {
    const { address, raw } = await start(test);
    const { welcome } = await greetRaw(test, address);
    assert.equal(welcome.secret.length, 16);
    assert.notDeepEqual(welcome.secret, raw.welcome.secret);
    assert.equal(welcome.instance, raw.welcome.instance);
  });

  it('times out for a silent connection and for half a HELLO, and not for a client that has greeted', async (test) => {
    const { server, address, raw } = await start(test, { limits: { handshakeTimeoutMs: 200 } });
    const [silent, halting] = [await dialRaw(test, address), await dialRaw(test, address)];
    halting.send(hello().subarray(0, 20));
    assert.deepEqual([await silent.rest(), await halting.rest()], [[], []]);
    await until(() => server.stats().connections === 1);
    assert.deepEqual(verdicts(await raw.exchange(call(1, QUICK))), [[1, 1]]);
  });
});
