import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { implement, withOptions } from '../../lib/index.js';
import { testClient, testServerOf } from '../../lib/testing.js';
import { failsWith, gate } from '../support/harness.js';
import { Account, account, Audit, audit, Refused, Users, users } from './services.js';

const NONE = { messages: 0, timers: 0, deadLetters: 0 };
const DAY_MS = 86_400_000;
const never = () => new Promise(() => {});

/** The time stands still, so nothing here can rely on a timer. */
function open(test, hooks, options) {
  test.mock.timers.enable({ now: 1e12 });
  const logged = [];
  const log = (fields, message) => logged.push(message);
  const logger = { debug() {}, info() {}, warn: log, error: log };
  const bank = testClient(Account, async () => account(hooks), { logger, ...options });
  return { bank, server: testServerOf(bank), logged };
}

/** A hook whose first run never ends. */
function stuckOnce() {
  const [started, callIds] = [gate(), []];
  const hook = ({ callId }) => callIds.push(callId) === 1 && (started.open(), never());
  return { hook, callIds, started: started };
}

describe('a stateful service in testClient', () => {
  it('keeps a state and tables for each key, and nothing of a call that throws', async (test) => {
    const { bank, server } = open(test);
    assert.deepEqual(await Promise.all([bank.deposit('ada', 1), bank.deposit('ada', 2)]), [1, 3]);
    await assert.rejects(bank.transfer('ada', 'grace', 4), Refused);
    assert.deepEqual(await server.deliver(), NONE);
    assert.deepEqual([await bank.balance('ada'), await bank.balance('grace')], [3, 0]);
    assert.deepEqual(await bank.history('ada'), [1, 2]);
    assert.equal(await testClient(Account, account()).balance('ada'), 0);
  });

  it('holds messages until they are delivered', async (test) => {
    const { bank, server } = open(test);
    await bank.deposit('ada', 100);
    for (const expected of [30, 60]) {
      await bank.transfer('ada', 'grace', 30);
      for (let round = 0; round < 20; round++) assert.equal(await bank.balance('grace'), expected - 30);
      assert.deepEqual(await server.deliver(), NONE);
      assert.equal(await bank.balance('grace'), expected);
    }
  });

  it('delivers thousands of messages at once', async (test) => {
    const { bank, server } = open(test);
    await bank.deposit('ada', 3000);
    await Promise.all(Array.from({ length: 3000 }, (_, at) => bank.transfer('ada', `k${at % 3}`, 1)));
    assert.deepEqual(await server.deliver(), NONE);
    assert.equal(await bank.balance('k2'), 1000);
  });

  it("delivers to another service, with the sender's principal", async (test) => {
    const { bank, server } = open(test, {}, { principal: 'ada', services: [audit] });
    await bank.deposit('ada', 5);
    await bank.report('ada');
    await server.deliver();
    assert.deepEqual(await server.get(Audit).notes('all'), ['ada: 5']);
    await assert.rejects(testClient(Account, account()).report('ada'), /has none named "test.Audit"/);
  });

  it('fires each timer at its moment, also those that timers set', async (test) => {
    const { bank, server } = open(test);
    await bank.payIn('ada', DAY_MS, 100);
    assert.deepEqual(await server.advance(DAY_MS - 1), { ...NONE, timers: 1 });
    assert.equal(await bank.balance('ada'), 1);
    await server.advance(1);
    assert.equal(await bank.balance('ada'), 2);
    await server.advance(30 * DAY_MS);
    assert.equal(await bank.balance('ada'), 32);
    await bank.cancel('ada');
    assert.deepEqual(await server.advance(DAY_MS), NONE);
    assert.equal(await bank.balance('ada'), 32);
    await assert.rejects(server.advance(-1), /finite number of milliseconds/);
  });

  it('counts the time of fake timers too', async (test) => {
    const { bank, server } = open(test);
    await bank.payIn('ada', 1000, 1);
    test.mock.timers.tick(1000);
    assert.deepEqual(await server.deliver(), NONE);
    assert.equal(await bank.balance('ada'), 2);
  });

  it('advances under real timers, and so ends deadlines', async () => {
    const bank = testClient(Account, account({ deposit: never }));
    await bank.payIn('ada', DAY_MS, 1);
    const stuck = failsWith(bank.deposit('grace', 1), 'TIMEOUT', 'not-executed', /maxKeyHoldMs/);
    assert.deepEqual(await testServerOf(bank).advance(DAY_MS), NONE);
    await stuck;
    assert.deepEqual([await bank.balance('ada'), await bank.balance('grace')], [2, 0]);
  });

  it('waits for a handler of a message that awaits something', async () => {
    const bank = testClient(Account, account({ credit: () => new Promise((done) => setTimeout(done, 5)) }));
    await bank.transfer('ada', 'grace', 0);
    assert.deepEqual(await testServerOf(bank).deliver(), NONE);
  });

  it('tries a message again as the time advances, until it is a dead letter', async (test) => {
    const credit = test.mock.fn(() => Promise.reject(new Error('broken')));
    const { bank, server, logged } = open(test, { credit });
    await bank.transfer('ada', 'grace', 0);
    assert.deepEqual(await server.deliver(), { ...NONE, messages: 1 });
    assert.deepEqual(await server.deliver(), { ...NONE, messages: 1 });
    assert.equal(credit.mock.callCount(), 1);
    assert.deepEqual(await server.advance(4000), { ...NONE, deadLetters: 1 });
    assert.equal(credit.mock.callCount(), 5);
    assert.match(logged.at(-1), /is a dead letter: .*broken/);
  });

  it('honours an idempotency key through a crash, for its principal and for a day', async (test) => {
    const { bank, server } = open(test, {}, { principal: { id: 1 } });
    const deposit = (stub) => withOptions(stub, { idempotencyKey: 'k' }).deposit('ada', 1);
    assert.equal(await deposit(bank), 1);
    server.crash();
    assert.equal(await deposit(server.get(Account, { principal: { id: 1 } })), 1);
    await assert.rejects(deposit(server.get(Account, { principal: { id: 2 } })), {
      code: 'IDEMPOTENCY_CONFLICT',
    });
    await server.advance(DAY_MS + 5000);
    assert.equal(await deposit(bank), 2);
  });

  it('has the limits that it is given', async (test) => {
    const { bank } = open(test, {}, { limits: { maxPendingMessages: 1 } });
    await bank.transfer('ada', 'grace', 0);
    await failsWith(bank.transfer('ada', 'grace', 0), 'OVERLOADED', 'not-executed');
  });
});

describe('a crash of a test server', () => {
  it('keeps states, rows, messages and timers', async (test) => {
    const { bank, server, logged } = open(test);
    await bank.deposit('ada', 100);
    await bank.transfer('ada', 'grace', 30);
    await bank.payIn('alan', 1000, 1);
    server.crash();
    server.crash();
    assert.deepEqual([await bank.balance('ada'), await bank.history('ada')], [70, [100]]);
    assert.equal(await bank.balance('grace'), 0);
    assert.deepEqual(await server.advance(1000), NONE);
    assert.deepEqual([await bank.balance('grace'), await bank.balance('alan')], [30, 2]);
    assert.deepEqual(logged, []);
  });

  it('runs a call that had not committed again, with its id, and drops what the first run goes on to do', async (test) => {
    const [started, resumed, callIds] = [gate(), gate(), []];
    const deposit = async ({ callId, state }) => {
      if (callIds.push(callId) > 1) return;
      started.open();
      await resumed;
      state.balance = 1000;
    };
    const { bank, server } = open(test, { deposit });
    const call = bank.deposit('ada', 5);
    await started;
    server.crash();
    assert.equal(await call, 5);
    resumed.open();
    await server.deliver();
    server.crash();
    assert.deepEqual([await bank.balance('ada'), await bank.history('ada')], [5, [5]]);
    assert.deepEqual(callIds, [callIds[0], callIds[0]]);
  });

  it('gives a call that had committed its recorded reply', async (test) => {
    const deposit = test.mock.fn();
    let replies = 0;
    const crashOnce = (call, next) => next().finally(() => ++replies === 1 && server.crash());
    const { bank, server } = open(test, { deposit }, { interceptors: [crashOnce] });
    assert.equal(await bank.deposit('ada', 5), 5);
    assert.deepEqual([replies, deposit.mock.callCount()], [2, 1]);
  });

  it('applies calls and messages once, at whichever moment it comes', async (test) => {
    const { bank, server, logged } = open(test);
    const MOMENTS = 100;
    for (let moment = 0; moment < MOMENTS; moment++) {
      const work = bank.deposit('ada', 2).then(async () => {
        await bank.transfer('ada', 'grace', 1);
        await server.deliver();
      });
      for (let job = 0; job < moment * 2; job++) await undefined;
      server.crash();
      await work;
    }
    assert.deepEqual([await bank.balance('ada'), await bank.balance('grace')], [MOMENTS, MOMENTS]);
    assert.deepEqual(logged, []);
  });

  it('does not end a delivery that is under way', async (test) => {
    const { hook, started, callIds } = stuckOnce();
    const { bank, server } = open(test, { credit: hook });
    await bank.deposit('ada', 1);
    await bank.transfer('ada', 'grace', 1);
    const delivery = server.deliver();
    await started;
    server.crash();
    assert.deepEqual(await delivery, NONE);
    assert.deepEqual([await bank.balance('grace'), callIds.length], [1, 2]);
  });

  it('fails other calls in flight, ends references and makes the handlers anew', async () => {
    const { hook, started } = stuckOnce();
    let made = 0;
    const stub = testClient(
      Users,
      implement(Users, () => (made++, { ...users, wait: hook })),
    );
    const [cursor, call] = [await stub.open(), stub.wait()];
    await started;
    testServerOf(stub).crash();
    const later = stub.name('ada');
    await failsWith(call, 'SERVER_RESTARTED', 'unknown');
    await assert.rejects(cursor.next(), { code: 'OBJECT_GONE' });
    assert.deepEqual([await later, made], ['ADA', 2]);
  });

  it('starts a server that could not start before', async () => {
    let starts = 0;
    const stub = testClient(Users, () => (++starts === 1 ? {} : users));
    await failsWith(stub.name('ada'), 'UNAVAILABLE', 'not-executed', /lacks the methods/);
    testServerOf(stub).crash();
    assert.equal(await stub.name('ada'), 'ADA');
  });
});
