/** What must hold under every test runner. Each has mocked `./mail.js` in its own way. */
import assert from 'node:assert/strict';
import { readFile } from 'node:fs/promises';
import { connect, createServer, method, release, service, t, withOptions } from 'shardrpc';
import { mockStub, testClient, testServerOf } from 'shardrpc/testing';
import account from './bank/account.js';
import { Account } from './bank/contract.js';
import { NoSuchUser, Signup, Users } from './contract.js';
import signup from './signup.js';

export interface Runner {
  test(name: string, body: () => Promise<void>): unknown;
  /** The arguments of each call of the mocked `sendMail`. */
  mails(): unknown[][];
  useFakeTimers(): unknown;
  useRealTimers(): unknown;
  advanceTimers(ms: number): unknown;
  countTimers?(): number;
}

const Values = t.struct({
  bytes: t.bytes,
  date: t.date,
  map: t.map(t.string, t.set(t.i64)),
  list: t.array(t.record(t.string)),
});

const Lab = service('test.Lab', {
  echo: method([Values], Values),
  sleep: method([t.f64], t.void),
  each: method([t.callback([t.i32], t.i32)], t.stream(t.i32)),
});

const values = () => ({
  bytes: new Uint8Array(200_000).fill(7),
  date: new Date(5),
  map: new Map([['a', new Set([1n])]]),
  list: [{ a: 'é' }],
});

export function defineSuite(runner: Runner): void {
  const underFakes = (name: string, body: () => Promise<void>) =>
    runner.test(name, async () => {
      runner.useFakeTimers();
      await body().finally(() => runner.useRealTimers());
    });

  underFakes('a handler gets the mocked module, and no timer is left', async () => {
    const users = mockStub(Users, { email: async (id) => `${id}@example.com` });
    await testClient(Signup, signup, { principal: 'ada', services: [users] }).welcome();
    assert.deepEqual([...runner.mails()[0]], ['ada@example.com', 'Welcome']);
    if (runner.countTimers) assert.equal(runner.countTimers(), 0);
  });

  underFakes("values and principals are of the test's realm, and may be of Node's", async () => {
    const lab = mockStub(Lab, { echo: (given) => given });
    assert.deepEqual(await lab.echo(values()), values());
    assert.deepEqual(await lab.echo(structuredClone(values())), values());
    for (const principal of [{ since: new Date(), roles: ['a'] }, structuredClone({ roles: new Set('a') })]) {
      let seen: unknown;
      const handlers = { welcome: (context: { principal: unknown }) => void (seen = context.principal) };
      await testClient(Signup, handlers, { principal }).welcome();
      assert.deepEqual(seen, principal);
    }
  });

  underFakes("errors keep their class, and Node's own their code", async () => {
    await assert.rejects(
      mockStub(Users, { email: () => Promise.reject(new NoSuchUser()) }).email(''),
      NoSuchUser,
    );
    const failure = mockStub(Users, { email: (path) => readFile(path, 'utf8') }).email('no-such-file');
    await assert.rejects(
      failure,
      (error) => error instanceof Error && 'code' in error && error.code === 'ENOENT',
    );
  });

  underFakes('streams and callbacks need no timers', async () => {
    const lab = mockStub(Lab, {
      async *each(callback) {
        for (let at = 0; at < 200; at++) yield await callback(at);
        release(callback);
      },
    });
    let sum = 0;
    for await (const item of lab.each((at) => at * 2)) sum += item;
    assert.equal(sum, 199 * 200);
  });

  underFakes("deadlines and a handler's timers follow the fake timers", async () => {
    const lab = mockStub(Lab, {
      echo: (given) => given,
      sleep: (ms) => new Promise((done) => setTimeout(done, ms)),
    });
    const patient = withOptions(lab, { timeoutMs: 3_600_000 });
    const [quick, slow] = [patient.sleep(3_599_999), patient.sleep(3_600_001)];
    await lab.echo(values());
    runner.advanceTimers(3_599_999);
    await quick;
    runner.advanceTimers(1);
    await assert.rejects(slow, { code: 'TIMEOUT', outcome: 'unknown' });
  });

  underFakes('a stateful service delivers, advances and crashes', async () => {
    const bank = testClient(Account, account);
    const server = testServerOf(bank);
    await withOptions(bank, { idempotencyKey: 'k' }).deposit('ada', 100n);
    await bank.hold('ada', 50n);
    const transfer = bank.transfer('ada', 'grace', 30n);
    server.crash();
    await transfer;
    assert.deepEqual(await server.deliver(), { messages: 0, timers: 1, deadLetters: 0 });
    runner.advanceTimers(30_000);
    await server.advance(30_000);
    assert.equal(await withOptions(bank, { idempotencyKey: 'k' }).deposit('ada', 100n), 100n);
    assert.deepEqual([await bank.deposit('ada', 0n), await bank.deposit('grace', 0n)], [70n, 30n]);
    assert.deepEqual(await bank.history('ada'), [-30n]);
  });

  runner.test('a real server with a shard works too', async () => {
    const server = createServer({ shards: 1, authenticate: () => structuredClone({ id: 'ada' }) });
    const Shard = service('test.Shard', { number: method([], t.i32, { context: true }) });
    server.mount(Shard, `${process.cwd()}/shard.mjs`);
    const { address } = await server.listen('127.0.0.1:0');
    const client = await connect(address);
    assert.equal(await client.get(Shard).number(), 0);
    await client.close();
    await server.close();
  });
}
