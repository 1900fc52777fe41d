import assert from 'node:assert/strict';
import { connect } from 'shardrpc';
import { serveRequests } from './requests.js';

let client, generated;

serveRequests({
  /** `modules` are generated clients, or the entry point of a generated package. */
  async start({ address, modules }) {
    generated = Object.assign({}, ...(await Promise.all(modules.map((module) => import(module)))));
    client = await connect(address, { timeoutMs: 120_000 });
  },
  call: (name, method, ...args) => generated[`get${name}`](client)[method](...args),
  async checkObjects() {
    const [calls, bank] = [generated.getCalls(client), generated.getBank(client)];
    const seen = [];
    for await (const n of calls.count(3)) seen.push(n);
    assert.equal(await calls.sum({ numbers: seen }), 6);
    assert.equal(await calls.apply(2, (n) => n * 3), 6);

    const account = await bank.open('ada');
    await account.watch({ changed: (balance) => void seen.push(balance) });
    assert.equal(await account.deposit(5), 5);
    assert.deepEqual(seen, [1, 2, 3, 5]);

    const error = await bank.fail('overdrawn').catch((thrown) => thrown);
    assert(error instanceof generated.Overdrawn && error instanceof generated.BankError, error);
    assert.deepEqual([error.code, error.missing, error.limits], [7, 5, { daily: 1 }]);
  },
  stop: () => client.close(),
});
