import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { createServer, withOptions } from '../../lib/index.js';
import { openGate } from '../fixtures/lab.js';
import { failsWith, newClient, until } from '../support/harness.js';
import { startRelay } from '../support/relay.js';
import { Probe } from './probe.js';
import { boundClient, rawClient, words } from './raw.js';
import { newLogger, probeAt, range, startProbe } from './support.js';

function setCountVariable(test, value) {
  process.env.RPC_COUNT = value;
  test.after(() => delete process.env.RPC_COUNT);
}

function mockConsole(test) {
  const printed = [];
  for (const name of ['log', 'debug', 'info', 'warn', 'error']) {
    test.mock.method(console, name, (...parts) => void printed.push(parts.at(-1)));
  }
  return printed;
}

for (const dialect of ['native', 'classic']) {
  describe(`in the ${dialect} dialect`, () => {
    for (const side of ['server', 'client']) {
      it(`an unreachable ${side} drops requests and replies, and loses no call that can wait`, async (test) => {
        const { server, address, cells } = await startProbe(test, { dialect });
        const client = await newClient(test, address, { dialect });
        const [probe, end] = [client.get(Probe), { server, client }[side]];
        let answered = false;
        const started = probe.hold(1).finally(() => (answered = true));
        await until(() => cells[1] === 1);
        end.setReachable(false);
        openGate(cells);
        await until(() => server.stats().calls === 1);
        const patient = probe.count(2);
        await failsWith(withOptions(probe, { timeoutMs: 50 }).inc(1), 'TIMEOUT', 'unknown');
        assert.deepEqual([answered, cells[2]], [false, 0]);
        end.setReachable(true);
        assert.deepEqual([await started, await patient, cells[1], cells[2]], [1, 1, 1, 1]);
        assert.throws(() => end.setReachable('no'), /true or false/);
      });
    }

    it('an unreachable server lets no new client in', async (test) => {
      const { server, address } = await startProbe(test, { dialect });
      server.setReachable(false);
      await failsWith(
        probeAt(test, address, { dialect, connectTimeoutMs: 50 }),
        'UNAVAILABLE',
        'not-executed',
      );
      assert.equal(server.stats().sessions, 0);
    });

    it('countEvery logs the calls per method and the reply window, and wins over RPC_COUNT', async (test) => {
      setCountVariable(test, '1');
      const logger = newLogger();
      const { address, cells } = await startProbe(test, { dialect, logger, countEvery: 3 });
      const [a, b] = [await probeAt(test, address, { dialect }), await probeAt(test, address, { dialect })];
      const held = [a.hold(1), a.hold(1), b.holdAgain(1)];
      await until(() => cells[1] === 3);
      openGate(cells);
      await Promise.all(held);
      for (const n of range(5)) await a.inc(n);
      const counts = logger.fields.filter(({ calls }) => calls !== undefined);
      const calls = { 'test.Probe.hold (proc 4)': 2, 'test.Probe.holdAgain (proc 10)': 1 };
      assert.deepEqual(counts[0], { calls, replyWindow: { clients: 2, total: 3, largest: 2 } });
      assert.deepEqual(
        counts.slice(1).map((count) => count.calls),
        [{ ...calls, 'test.Probe.inc (proc 2)': 3 }],
      );
      assert(logger.has(/^info: calls: .*; reply window: clients 2, total 3, largest 2$/));
    });

    it('RPC_COUNT prints without a logger, and nothing else does', async (test) => {
      const printed = mockConsole(test);
      setCountVariable(test, '2');
      const relay = await startRelay(test, (await startProbe(test, { dialect })).address);
      const probe = await probeAt(test, relay.address, { dialect });
      await probe.inc(1);
      relay.cut();
      await probe.inc(1);
      assert.equal(printed.length, 1);
      assert.match(printed[0], /^shardrpc: calls: test\.Probe\.inc \(proc 2\) 2; reply window: clients 1/);
    });

    it('a logger hears of connections, client sessions and bad peers, each at its level', async (test) => {
      const [ours, theirs] = [newLogger(), newLogger()];
      const { server, address } = await startProbe(test, { dialect, logger: theirs });
      const relay = await startRelay(test, address);
      const probe = await probeAt(test, relay.address, { dialect, logger: ours });
      relay.cut();
      await probe.inc(1);
      const bad = await rawClient(test, address);
      bad.socket.write(words(1));
      await bad.closed;
      await server.close();
      for (const line of [/^info: connected to/, /^warn: no connection to/])
        assert(ours.has(line), `${line}`);
      for (const line of [/^info: listening at/, /^debug: .*began/, /^warn: closed a/, /^debug: .*ended/]) {
        assert(theirs.has(line), `${line}`);
      }
    });

    it('a logger that throws stops nothing', async (test) => {
      const fail = () => assert.fail('the disk is full');
      const logger = { debug: fail, info: fail, warn: fail, error: fail };
      const { address } = await startProbe(test, { dialect, logger, countEvery: 1 });
      assert.equal(await (await probeAt(test, address, { dialect, logger })).inc(1), 2);
    });
  });
}

it('takes console as its logger, and names an unknown proc', async (test) => {
  const printed = mockConsole(test);
  const { address } = await startProbe(test, { logger: console });
  await (await boundClient(test, address)).call(2, 999);
  assert.equal(printed[0], `listening at ${address}`);
  assert.match(printed.at(-1), /proc 999/);
});

it('refuses a logger or a count that it cannot use', (test) => {
  assert.throws(() => createServer({ logger: { info() {} } }), /debug, info, warn, error/);
  assert.throws(() => createServer({ countEvery: -1 }), /countEvery/);
  setCountVariable(test, 'many');
  assert.throws(() => createServer(), /RPC_COUNT .*"many"/);
});
