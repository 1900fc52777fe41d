import assert from 'node:assert/strict';
import { join } from 'node:path';
import { afterEach, describe, it } from 'node:test';
import { closeShared, configureShared, getShared, release, withOptions } from '../../lib/index.js';
import handlers from '../fixtures/lab-handlers.js';
import { Lab, newCells, openGate, QuotaError } from '../fixtures/lab.js';
import zooHandlers, { Pet } from '../fixtures/zoo-handlers.js';
import { Animal, Zoo } from '../fixtures/zoo.js';
import { failsWith, newServer, scratchFolder, until } from '../support/harness.js';
import { startLabServer } from '../support/lab.js';
import { runNode } from '../support/programs.js';
import { startRelay } from '../support/relay.js';

const lab = getShared(Lab);
const zoo = getShared(Zoo);

/** Unlike a port, nobody else can take it while no server is there. */
const privateAddress = (test) => `unix:${join(scratchFolder(test), 'socket')}`;

async function serveAt(test, address, cells = newCells()) {
  const server = newServer(test);
  server.bind(Lab, handlers({ data: cells }));
  server.bind(Zoo, zooHandlers);
  return { server, cells, ...(await server.listen(address)) };
}

describe('the shared client', () => {
  afterEach(closeShared);

  it('has one stub, which fails clearly until it is configured', async (test) => {
    await failsWith(lab.inc(1), 'UNAVAILABLE', 'not-executed', /configureShared\(\) has not said/);
    configureShared(Lab, (await serveAt(test, 0)).address);
    assert.equal(getShared(Lab), lab);
    assert.equal(await lab.inc(1), 2);
    await failsWith(getShared(Lab, 'other').inc(1), 'UNAVAILABLE', 'not-executed', /"other"/);
  });

  it('connects at the first call, once for services at one address however it is written', async (test) => {
    const relay = await startRelay(test, (await serveAt(test, 0)).address);
    configureShared(Lab, relay.address, { limits: { maxDepth: 32 } });
    configureShared(Zoo, `tcp://${relay.address}`, { limits: { maxDepth: 32 } });
    assert.deepEqual(await Promise.all([lab.count(1), lab.count(1), zoo.ask((n) => n, 3)]), [1, 2, 3]);
    assert.equal(relay.connections, 1);

    let dials = 0;
    configureShared(Lab, () => (dials++, Promise.reject(new Error('no'))), {
      name: 'lazy',
      onError: 'throw',
    });
    await lab.inc(1);
    assert.equal(dials, 0);
    await failsWith(getShared(Lab, 'lazy').inc(1), 'UNAVAILABLE', 'not-executed');
  });

  it('refuses a faulty configuration at once', (test) => {
    const address = privateAddress(test);
    assert.throws(() => configureShared(Lab, 'no such:address:'), /address/);
    assert.throws(() => configureShared(Lab, address, { onError: 'retry' }), /onError must be/);
    assert.throws(() => configureShared(Lab, address, { connectTimeoutMs: 5 }), /reconnectTimeoutMs/);
    configureShared(Lab, address);
    assert.throws(() => configureShared(Lab, address), /already/);
  });

  it("throws with 'throw' while there is no server, and works once there is", async (test) => {
    const address = privateAddress(test);
    configureShared(Lab, address, { onError: 'throw', timeoutMs: Infinity });
    for (let n = 0; n < 3; n++) await failsWith(lab.count(1), 'UNAVAILABLE', 'not-executed', /ENOENT/);
    await serveAt(test, address);
    assert.equal(await lab.count(1), 1);
  });

  it("waits with 'reconnect' for a server that is late, and throws if none comes", async (test) => {
    const address = privateAddress(test);
    configureShared(Lab, address, { reconnectTimeoutMs: 60_000 });
    configureShared(Zoo, address, { reconnectTimeoutMs: 30 });
    const early = lab.count(1);
    await failsWith(zoo.adopt('Rex'), 'UNAVAILABLE', 'not-executed');
    await failsWith(withOptions(lab, { timeoutMs: 10 }).count(1), 'TIMEOUT', 'not-executed');
    await serveAt(test, address);
    assert.equal(await early, 1);
  });

  it('returns a fallback for an outage, also for a stream, but not for a mistake', async (test) => {
    const address = privateAddress(test);
    configureShared(Lab, address, {
      onError: { fallback: (error, { method }) => `${method} ${error.code}` },
    });
    configureShared(Zoo, address, { onError: { fallback: [7, 8] } });
    assert.equal(await lab.inc(1), 'inc UNAVAILABLE');
    const items = [];
    for await (const n of zoo.count(5)) items.push(n);
    assert.deepEqual(items, [7, 8]);
    await failsWith(lab.inc('one'), 'BAD_ARGUMENTS', 'not-executed');
    await serveAt(test, address);
    assert.equal(await lab.inc(1), 2);
    await assert.rejects(lab.fail('listed'), QuotaError);
  });

  it("lets a strategy of the user's own retry", async (test) => {
    const address = privateAddress(test);
    const seen = [];
    async function onError({ outcome }, { method, args, attempt, retry }) {
      seen.push(`${method}(${args}) ${attempt} ${outcome}`);
      if (attempt === 2) await serveAt(test, address);
      return retry();
    }
    configureShared(Lab, address, { onError });
    assert.equal(await lab.count(1), 1);
    assert.deepEqual(seen, ['count(1) 1 not-executed', 'count(1) 2 not-executed']);
  });

  for (const onError of ['throw', 'reconnect', { fallback: -1 }]) {
    it(`repeats only an idempotent call after a restart, with ${JSON.stringify(onError)}`, async (test) => {
      const [first, second] = [await startLabServer(test, 'bind'), await startLabServer(test, 'bind')];
      const relay = await startRelay(test, first.address);
      configureShared(Lab, relay.address, { onError });
      const once = lab.hold(1).catch(({ code, outcome }) => `${code} ${outcome}`);
      const again = lab.holdAgain(2);
      await until(() => first.cells[1] + first.cells[2] === 2);
      openGate(second.cells);
      relay.target = second.address;
      relay.cut();
      assert.equal(await once, onError.fallback ?? 'SERVER_RESTARTED unknown');
      assert.equal(await again, 1);
      assert.equal(await lab.count(1), 1);
      openGate(first.cells);
    });
  }

  it("carries the calls that a closing server refuses to the next, with 'reconnect'", async (test) => {
    const [first, second] = [await startLabServer(test, 'bind'), await startLabServer(test, 'bind')];
    const relay = await startRelay(test, first.address);
    configureShared(Lab, relay.address, { reconnectTimeoutMs: 60_000 });
    const running = lab.hold(1);
    await until(() => first.cells[1] === 1);
    const closed = first.server.close();
    relay.target = second.address;
    const refused = [lab.count(2), lab.count(2), lab.count(2)];
    await assert.rejects(withOptions(lab, { timeoutMs: 50 }).count(3), { code: 'TIMEOUT' });
    openGate(first.cells);
    assert.equal(await running, 1);
    assert.deepEqual(await Promise.all(refused), [1, 2, 3]);
    await closed;
    assert.deepEqual([first.cells[2], second.cells[1]], [0, 0]);
  });

  it('carries references, callbacks and streams', async (test) => {
    const { server, address } = await serveAt(test, 0);
    configureShared(Zoo, address);
    const rex = await zoo.adopt('Rex');
    assert.deepEqual([await rex.name(), await zoo.isOriginal(rex)], ['Rex', true]);
    release(rex);
    server.bind(Animal, new Pet('Tom'));
    configureShared(Animal, address);
    assert.equal(await zoo.isOriginal(getShared(Animal)), true);
    assert.equal(await zoo.ask((n) => n + 1, 1), 2);
    assert.equal(await zoo.sum(await zoo.count(100)), 4950);
    for await (const n of zoo.count(2 ** 31 - 1)) if (n === 5) break;
    await until(() => Object.values(server.stats().references).every((count) => count === 0));
  });

  it('lets the process end without closeShared(), connected or not', async (test) => {
    const { address } = await serveAt(test, 0);
    const script = `
      import { configureShared, getShared, method, service, t } from 'shardrpc';
      const Lab = service('test.Lab', { inc: method([t.i32], t.i32) });
      configureShared(Lab, '${address}');
      configureShared(Lab, '${privateAddress(test)}', { name: 'absent', onError: { fallback: 0 } });
      console.log([await getShared(Lab).inc(1), await getShared(Lab, 'absent').inc(1)].join());`;
    assert.equal(await runNode(test, ['--input-type=module', '-e', script]), '2,0\n');
  });
});
