import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { it } from 'node:test';
import { describe as describeMethod } from '../../lib/contract/signature.js';
import { until } from '../support/harness.js';
import { call, declare, greetRaw, hashOf, pdu, readTable, table } from '../support/raw-native.js';
import { Ledger, Runs } from './ledger.js';
import { startLedger, watchedStore } from './rig.js';

const RESENT = 32;

/** A client session on a bare socket. `send` resolves to the result of a call, or to its code and outcome. */
async function sessionWith(test, address, hello) {
  const peer = await greetRaw(test, address, { newest: 2, resends: true, ...hello });
  const names = ['add', 'addAfterAbort'];
  for (const [id, name] of names.entries())
    peer.send(declare(id, Ledger.name, name, JSON.parse(describeMethod(Ledger.methods[name]).json)));
  let xid = 0;
  const start = (number, flags, name, key, ...args) =>
    peer.send(
      pdu('NUMBER', { first: number }),
      call(++xid, table(key, ...args), { methodId: names.indexOf(name), hash: hashOf(key), flags }),
    );
  const send = async (...request) => {
    start(...request);
    const { short: status, body, code, outcome } = await peer.expect('REPLY');
    return status < 0 ? [code, outcome] : readTable(body, { total: 'i32' }).total;
  };
  return { peer, start, send };
}

it('serves resends as the protocol says', async (test) => {
  const store = watchedStore();
  const { address, runs, server } = await startLedger(test, { store });
  const idSeed = randomBytes(16);
  let attempt = 0;
  const nextSession = () => sessionWith(test, address, { idSeed, attempt: ++attempt });

  await test.test('a record is replayed to its own client, and to no other', async (subtest) => {
    const first = await nextSession();
    assert.match(first.peer.welcome.store, /./);
    assert.equal(await first.send(1, 0, 'add', 'a', 5), 5);
    const other = await sessionWith(subtest, address, { idSeed: randomBytes(16) });
    assert.equal(await other.send(1, RESENT, 'add', 'b', 7), 7);
    other.peer.send(pdu('SETTLED', { first: 1 }));
    assert.equal(await (await nextSession()).send(1, RESENT, 'add', 'a', 5), 5);
    assert.equal(runs[Runs.ADD], 2);
  });

  await test.test('a resend under the watermark is in doubt, and does not run', async () => {
    (await nextSession()).peer.send(pdu('SETTLED', { first: 1 }));
    await until(async () => (await store.recordRows()) === 0);
    const late = await nextSession();
    assert.deepEqual(await late.send(1, RESENT, 'add', 'a', 5), ['FORGOTTEN', 'unknown']);
    assert.equal(await late.send(2, RESENT, 'add', 'a', 1), 6);
  });

  await test.test('a new client session ends the one whose call still runs', async () => {
    const givenUp = await nextSession();
    givenUp.start(3, 0, 'addAfterAbort', 'c');
    await until(() => runs[Runs.AFTER_ABORT] === 1);
    const next = await nextSession();
    assert.equal(await next.send(3, RESENT, 'addAfterAbort', 'c'), 1);
    assert.equal(await next.send(4, 0, 'add', 'c', 0), 1);
    await givenUp.peer.rest();
  });

  await test.test(
    'a client that does not resend leaves no record, and may not send SETTLED',
    async (subtest) => {
      (await nextSession()).peer.send(pdu('SETTLED', { first: 4 }));
      for (const hello of [{ newest: 1 }, { idSeed: randomBytes(16), resends: false }]) {
        const { peer } = await sessionWith(subtest, address, hello);
        const { committedCalls } = server.stats().store;
        peer.send(call(1, table('d', 1), { hash: hashOf('d') }));
        assert.equal((await peer.expect('REPLY')).short, 0);
        assert.equal(server.stats().store.committedCalls, committedCalls + 1);
        await until(async () => (await store.recordRows()) === 0);
        peer.send(pdu('SETTLED', { first: 1 }));
        assert.equal((await peer.expect('GOODBYE')).code, 'PROTOCOL_ERROR');
      }
    },
  );
});
