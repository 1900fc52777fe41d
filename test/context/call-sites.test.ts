import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import {
  closeShared,
  configureShared,
  connect,
  getShared,
  method,
  outcomeOf,
  service,
  t,
  withOptions,
} from '../../lib/index.js';
import { connectSync, withoutBlocking } from '../../lib/sync.js';
import { Lab, QuotaError } from '../fixtures/lab.js';
import { newClient, serve } from '../support/harness.js';
import { startLab, startLabServer } from '../support/lab.js';
import { startNode } from '../support/programs.js';

const ON = { asyncStackTraces: true };
const CALLER = /\n +at .*placeOrder /;

/** It awaits nothing, so V8's own async frames cannot name it. */
function placeOrder(call) {
  return call();
}

async function errorOf(call) {
  try {
    await placeOrder(call);
  } catch (error) {
    return error;
  }
  assert.fail('the call succeeded');
}

const CLIENTS = {
  'one server': async (test, address) => (await newClient(test, address, ON)).get(Lab),
  'several servers': async (test, address) => (await newClient(test, [address], ON)).get(Lab),
  'a shared connection'(test, address) {
    test.after(closeShared);
    configureShared(Lab, address, ON);
    return getShared(Lab);
  },
};

describe('asyncStackTraces', () => {
  for (const [kind, open] of Object.entries(CLIENTS)) {
    it(`names the caller in each failure of a client of ${kind}`, async (test) => {
      const lab = await open(test, (await startLabServer(test, 'bind')).address);
      const errors = await Promise.all([
        errorOf(() => lab.fail('listed')),
        errorOf(() => lab.inc('one')),
        errorOf(() => withOptions(lab, { timeoutMs: 1 }).awaitAbort(1)),
      ]);
      assert.deepEqual(
        errors.map(({ code }) => code),
        ['E_QUOTA', 'BAD_ARGUMENTS', 'TIMEOUT'],
      );
      for (const { stack } of errors) assert.match(stack, CALLER);
      assert(errors[0] instanceof QuotaError);
      assert.equal(outcomeOf(errors[0]), 'executed');
      assert(!Object.keys(errors[0]).includes('stack'));
    });
  }

  it('names the caller of a blocking client, whether or not it blocks', async (test) => {
    const [, address] = await startNode(test, ['test/clients/sync-server.ts']).says(/at (\S+) /);
    using client = connectSync(address, ON);
    for (const lab of [client.get(Lab), withoutBlocking(client.get(Lab))])
      assert.match((await errorOf(() => lab.fail('listed'))).stack, CALLER);
  });

  it('names the call that returned a stream, and the caller of a reference', async (test) => {
    const Child = service('test.Child', { fail: method([], t.void) });
    const Parent = service('test.Parent', {
      open: method([], t.struct({ items: t.stream(t.i32), child: t.ref(Child) })),
    });
    const fail = () => Promise.reject(new RangeError('no'));
    const open = () => ({ items: { [Symbol.asyncIterator]: () => ({ next: fail }) }, child: { fail } });
    const { stub } = await serve(test, Parent, { open }, { client: ON });
    const { items, child } = await placeOrder(() => stub.open());
    await assert.rejects(items.next(), { name: 'RangeError', stack: CALLER });
    assert.match((await errorOf(() => child.fail())).stack, CALLER);
  });

  it("keeps the handler's frames ahead of the caller's", async (test) => {
    const { lab } = await startLab(test, 'bind', { server: { sendStacks: true }, client: ON });
    assert.match((await errorOf(() => lab.fail('listed'))).stack, /lab-handlers[^]*placeOrder/);
  });

  it('does not pile frames on an error that fails many calls, or trip over one that is frozen', async (test) => {
    let thrown = new Error('refused');
    const interceptors = [() => Promise.reject(thrown)];
    const { lab } = await startLab(test, 'bind', { client: { ...ON, interceptors } });
    await errorOf(() => lab.inc(1));
    assert.equal((await errorOf(() => lab.inc(1))).stack.match(/placeOrder/g).length, 1);
    for (thrown of [Object.freeze(new Error('frozen')), 'text', null])
      assert.equal(await errorOf(() => lab.inc(1)), thrown);
  });

  it('is off by default, and takes only a boolean', async (test) => {
    const { lab, address } = await startLab(test, 'bind');
    assert.doesNotMatch((await errorOf(() => lab.fail('listed'))).stack, CALLER);
    await assert.rejects(
      connect(address, { asyncStackTraces: 'yes' }),
      /asyncStackTraces must be true or false/,
    );
  });
});
