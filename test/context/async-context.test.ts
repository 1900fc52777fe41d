import assert from 'node:assert/strict';
import { createHook } from 'node:async_hooks';
import { describe, it } from 'node:test';
import { createServer, method, onLastRelease, service, t, withOptions } from '../../lib/index.js';
import { nodeAsyncContexts } from '../../lib/transport/node-async-context.js';
import { failsWith, gate, newClient, newServer, serve, until } from '../support/harness.js';
import { current, handlers, Scoped, user } from './scoped.js';
import { ways } from './sign-in.js';

const PLACES = { bound: handlers, mounted: new URL('./scoped.ts', import.meta.url) };
const SIGN_IN = { shards: 1, interceptors: [new URL('./sign-in.ts', import.meta.url)] };

async function take(stream, count) {
  const seen = [];
  for await (const item of stream) if (seen.push(item) === count) break;
  return [...new Set(seen)];
}

for (const [place, served] of Object.entries(PLACES)) {
  describe(`the async context of a call to a ${place} service`, () => {
    it('does not reach a later call of any client', async (test) => {
      const { stub, address } = await serve(test, Scoped, served, { server: { shards: 1 } });
      const other = (await newClient(test, address)).get(Scoped);
      for (let round = 0; round < 5; round++) {
        const [, ...seen] = await Promise.all([stub.actAs('ann'), stub.whoAmI(), other.whoAmI()]);
        assert.deepEqual([...seen, await other.whoAmI()], ['nobody', 'nobody', 'nobody']);
      }
    });

    it('is what an interceptor sets, for all the code of the call', async (test) => {
      const { stub } = await serve(test, Scoped, served, { server: SIGN_IN });
      for (const way of ways) {
        const as = (name, signal) => withOptions(stub, { metadata: { way, name }, signal });
        const seen = await Promise.all([as('ann').whoAmI(), stub.whoAmI(), as('bob').whoAmI()]);
        assert.deepEqual(seen, ['ann', 'nobody', 'bob'], way);
        assert.deepEqual(await user.run('caller', () => as('ann').stamp()), ['ann', 'caller'], way);

        const streams = await Promise.all(['ann', 'bob'].map((name) => take(as(name).count(1e6), 100)));
        assert.deepEqual(streams, [['ann'], ['bob']], way);
        assert.deepEqual(await stub.late(4), ['abort ann', 'abort bob', 'finally ann', 'finally bob'], way);

        const controller = new AbortController();
        const waiting = as('ann', controller.signal).wait(() => controller.abort());
        await failsWith(waiting, 'CANCELLED', 'unknown');
        assert.deepEqual(await stub.late(1), ['abort ann'], way);

        assert.equal(await (await as('ann').child()).whoAmI(), 'nobody', way);
      }
    });
  });
}

describe('the async context on a server', () => {
  it('reaches abort listeners and clean-up when the client session ends', async (test) => {
    const { stub, client } = await serve(test, Scoped, handlers, { server: SIGN_IN });
    const ann = withOptions(stub, { metadata: { way: 'run', name: 'ann' } });
    await (await ann.count(1e6)).next();
    const started = gate();
    const waiting = failsWith(ann.wait(started.open), 'CANCELLED', 'unknown');
    await started;
    await Promise.all([client.close(), waiting]);
    assert.deepEqual(await handlers.late(3), ['abort ann', 'abort ann', 'finally ann']);
  });

  it('reaches the abort listener of an interceptor that holds the handler back', async (test) => {
    const [waiting, aborted] = [gate(), gate()];
    const hold = ({ context }) => {
      context.signal.addEventListener('abort', () => aborted.open(current()));
      waiting.open();
      return aborted;
    };
    const interceptors = [(_call, next) => user.run('ann', next), hold];
    const { stub, client } = await serve(test, Scoped, handlers, { server: { interceptors } });
    const call = failsWith(stub.whoAmI(), 'CANCELLED', 'unknown');
    await waiting;
    client.cancelAll();
    assert.equal(await aborted, 'ann');
    await call;
  });

  it('reaches onError', async (test) => {
    const reported = gate();
    const server = { ...SIGN_IN, onError: () => reported.open(current()) };
    const { stub } = await serve(test, Scoped, { ...handlers, whoAmI: () => assert.fail() }, { server });
    await assert.rejects(withOptions(stub, { metadata: { way: 'run', name: 'ann' } }).whoAmI());
    assert.equal(await reported, 'ann');
  });

  it('does not pass from whoever closes a server or a client to their listeners', async (test) => {
    const [drained, closed] = [gate(), gate()];
    const Watch = service('test.Watch', { watch: method([], t.void, { context: true }) });
    const watch = ({ draining }) => draining.addEventListener('abort', () => drained.open(current()));
    const { server, client, stub } = await serve(test, Watch, { watch });
    await stub.watch();
    client.on('state', () => closed.open(current()));
    await user.run('admin', () => Promise.all([client.close(), server.close()]));
    assert.deepEqual([await drained, await closed], ['nobody', 'nobody']);
  });

  it('does not leave authenticate', async (test) => {
    const seen = [];
    const authenticate = ({ credentials }) => (
      seen.push(current()),
      user.enterWith(credentials),
      credentials
    );
    const options = { server: { authenticate }, client: { credentials: 'ann' } };
    const { stub, address } = await user.run('starter', () => serve(test, Scoped, handlers, options));
    await newClient(test, address, { credentials: 'bob' });
    assert.deepEqual([...seen, await stub.whoAmI()], ['nobody', 'nobody', 'nobody']);
  });

  it('is shared between calls with asyncContext: false', async (test) => {
    const { stub } = await serve(test, Scoped, PLACES.mounted, {
      server: { shards: 1, asyncContext: false },
    });
    await until(async () => (await Promise.all([stub.actAs('ann'), stub.whoAmI()]))[1] === 'ann');
  });

  it('is turned off only by a boolean', () => {
    assert.throws(() => createServer({ asyncContext: 'false' }), /asyncContext must be true or false/);
  });
});

for (const kind of ['one server', 'several servers']) {
  describe(`the async context on a client of ${kind}`, () => {
    async function open(test, contract = Scoped, object = handlers) {
      const server = newServer(test);
      server.bind(contract, object);
      const { address } = await server.listen(0);
      const client = await user.run('opener', () =>
        newClient(test, kind === 'one server' ? address : [address]),
      );
      return { server, client, stub: client.get(contract) };
    }

    it('is that of the call, for its callbacks, objects, uploads and codecs', async (test) => {
      const { stub } = await open(test);
      const request = async (name) => {
        const cleanedUp = gate();
        async function* items() {
          try {
            for (;;) yield current();
          } finally {
            cleanedUp.open(current());
          }
        }
        const seen = await Promise.all([
          stub.ask(() => current()),
          stub.askObject({ whoAmI: current }),
          stub.upload(items(), 100),
          stub.stamp().then((stamps) => stamps[1]),
          cleanedUp,
        ]);
        assert.deepEqual([...new Set(seen.flat())], [name]);
      };
      await Promise.all(['ann', 'bob'].map((name) => user.run(name, request, name)));
    });

    it('lasts as long as the callback, and is not changed by it', async (test) => {
      const { stub } = await open(test);
      const question = () => [current(), user.enterWith('changed')][0];
      assert.deepEqual(await user.run('ann', () => stub.askTwice(question)), ['ann', 'ann']);
      await user.run('bob', () => stub.keep(question));
      assert.equal(await user.run('cat', () => stub.askKept()), 'bob');
    });

    it('is that of neither call while two have passed the same function', async (test) => {
      const both = gate();
      const object = {
        ...handlers,
        ask: (question) => both.then(() => question()),
        whoAmI: () => (both.open(), ''),
      };
      const { stub } = await open(test, Scoped, object);
      const asked = ['ann', 'bob'].map((name) => user.run(name, () => stub.ask(current)));
      await stub.whoAmI();
      assert.deepEqual(await Promise.all(asked), ['nobody', 'nobody']);
    });

    it('is a new one for each call to a bound object, and for a release listener', async (test) => {
      const Relay = service('test.Relay', {
        relay: method([t.callback([], t.void)], t.string, { context: true }),
      });
      const { client, stub } = await open(test, Relay, {
        async relay(callback, { peer }) {
          callback[Symbol.dispose]();
          await peer.get(Scoped).actAs('ann');
          return peer.get(Scoped).whoAmI();
        },
      });
      client.bind(Scoped, handlers);
      const [callback, released] = [() => {}, gate()];
      onLastRelease(callback, () => released.open(current()));
      assert.deepEqual(
        [await user.run('bob', () => stub.relay(callback)), await released],
        ['nobody', 'nobody'],
      );
    });
  });
}

describe('the async context of a call that waits for one of several servers', () => {
  it('reaches its callback and its codec', async (test) => {
    const first = newServer(test);
    const { address } = await first.listen(0);
    const client = await user.run('opener', () => newClient(test, [address]));
    await first.close();
    await until(() => client.state === 'reconnecting');
    const stub = client.get(Scoped);
    const calls = user.run('ann', () => Promise.all([stub.ask(current), stub.stamp()]));
    const second = newServer(test);
    second.bind(Scoped, handlers);
    await second.listen(address);
    assert.deepEqual(await calls, ['ann', ['nobody', 'ann']]);
  });
});

it('makes no async resource that jest would take for an open handle', async (test) => {
  const { stub } = await serve(test, Scoped, handlers);
  const resources = [];
  const hook = createHook({
    init: (id, type, trigger, resource) => type === 'shardrpc' && resources.push(resource),
  }).enable();
  test.after(() => hook.disable());
  await stub.whoAmI();
  // From Node 24 a call needs none of its own, but a context that is kept does.
  nodeAsyncContexts.capture().run(() => {});
  assert.deepEqual([...new Set(resources.map((resource) => resource.hasRef?.()))], [false]);
});
