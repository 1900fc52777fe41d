import assert from 'node:assert/strict';
import { it } from 'node:test';
import { method, service, t, withOptions } from '../../lib/index.js';
import { failsWith, gate, serve, until } from '../support/harness.js';

const Work = service('test.Work', { slow: method([], t.void), quick: method([], t.void) });
const Host = service('test.Host', { meet: method([], t.void, { context: true }) });

/** Gives a stub for `Work`, served by the server or by the client, which has these limits. */
const ENDS = {
  server: async (test, handlers, limits) => (await serve(test, Work, handlers, { server: { limits } })).stub,
  async client(test, handlers, limits) {
    let work;
    const meet = ({ peer }) => void (work = peer.get(Work));
    const { client, stub } = await serve(test, Host, { meet }, { client: { limits } });
    client.bind(Work, handlers);
    await stub.meet();
    return work;
  },
};

for (const [end, start] of Object.entries(ENDS)) {
  it(`a ${end} keeps an honest peer whose burst is behind a slow call`, async (test) => {
    const released = gate();
    const work = await start(test, { slow: () => released, quick() {} }, { maxCallsInFlight: 100 });
    const slow = work.slow();
    const results = await Promise.allSettled(Array.from({ length: 60_000 }, () => work.quick()));
    released.open();
    assert.equal(results.find(({ status }) => status === 'rejected')?.reason, undefined);
    await slow;
  });
}

it('a client stops counting the callbacks that its server has given up on', async (test) => {
  const work = await ENDS.client(test, { slow: () => gate(), quick() {} }, { maxCallsInFlight: 2 });
  const hurried = withOptions(work, { timeoutMs: 20 });
  await Promise.all([1, 2].map(() => failsWith(hurried.slow(), 'TIMEOUT', 'unknown')));
  const runs = () =>
    work.quick().then(
      () => true,
      ({ code }) => assert.equal(code, 'OVERLOADED'),
    );
  await until(runs);
});
