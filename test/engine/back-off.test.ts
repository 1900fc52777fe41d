import assert from 'node:assert/strict';
import { it } from 'node:test';
import { LinkedClient } from '../../lib/client/client.js';
import { Link } from '../../lib/client/link.js';
import { NativeClientProtocol } from '../../lib/client/native-protocol.js';
import { resolveConnectOptions } from '../../lib/client/options.js';
import { History } from '../sim/checker.js';
import { Network } from '../sim/network.js';
import { SimServer } from '../sim/server.js';
import { CONTRACTS } from '../sim/service.js';
import { World } from '../sim/world.js';

const CUTS = 20;

/** On a virtual clock, cuts one connection after another while no reply comes. Returns the longest outage. */
async function longestOutageMs(test, callsAfterEachCut) {
  const [world, history] = [new World(1), new History()];
  const network = Object.assign(new Network(world, history), { latencyMs: 1 });
  const server = new SimServer(world, network, history);
  server.manager.settings.creditBytes = 1 << 20;
  test.after(() => server.kill(false));
  const dial = () => network.dial(0, 'native');
  const link = new Link(
    'sim',
    dial,
    resolveConnectOptions({}, {}),
    world.clock(),
    (own) => new NativeClientProtocol(own),
  );
  const client = new LinkedClient(link);
  const call = () =>
    void client
      .get(CONTRACTS.bound)
      .write('<0>', 0, 1_000_000, false, new Uint8Array(0))
      .catch(() => {});
  link.redialer.open();
  call();
  let longestMs = 0;
  for (let cut = 0; cut < CUTS; cut++) {
    const cutAt = world.now;
    await world.run(10_000, () => client.state === 'connected');
    longestMs = Math.max(longestMs, world.now - cutAt);
    if (callsAfterEachCut) call();
    await world.run(10);
    network.cutNow(0);
    await world.run(10, () => client.state !== 'connected');
  }
  return longestMs;
}

it('keeps the back-off short while new requests reach the server', async (test) => {
  assert((await longestOutageMs(test, true)) < 50);
});

it('backs off from connections on which nothing new happens', async (test) => {
  assert((await longestOutageMs(test, false)) > 1000);
});
