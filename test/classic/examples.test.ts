import assert from 'node:assert/strict';
import { it } from 'node:test';
import { RpcTest } from '../../examples/classic/contract.js';
import { Locks } from '../../examples/lock-server/contract.js';
import { withOptions } from '../../lib/index.js';
import { failsWith, inLanes, newClient } from '../support/harness.js';
import { runNode, startNode } from '../support/programs.js';
import { quickOrFull } from '../support/scale.js';
import { CLASSIC, range } from './support.js';

async function startExample(test, name, env) {
  const server = startNode(test, [`examples/${name}/server.ts`, '0'], env);
  const [, port] = await server.says(/ at 127\.0\.0\.1:(\d+)\n/);
  return { server, port };
}

it('the test service', async (test) => {
  const { server, port } = await startExample(test, 'classic', { RPC_COUNT: '100' });
  const stub = (await newClient(test, port, CLASSIC)).get(RpcTest);

  await test.test('serves its client', async (test) => {
    const output = await runNode(test, ['examples/classic/client.ts', port]);
    assert.match(output, /concat: hello goodbye\nfast: .*78.*\nslow: .*\nbigReply: .*70000[^]*status: .*3/);
  });

  await test.test('takes a 1 MB argument, and gives a 70,000-byte reply', async () => {
    const big = Buffer.alloc(1_000_000, 'abc');
    assert(Buffer.from(`${big}z`).equals(await stub.concat(big, Buffer.from('z'))));
    assert.equal(await stub.bigReply(70_000), 'x'.repeat(70_000));
  });

  await test.test('answers ten callers out of order, and counts their calls', async () => {
    const order = [];
    await inLanes(
      10,
      (n) => n < 500,
      async (n) => {
        assert.equal(await (n % 2 === 0 ? stub.slow(n) : stub.fast(n + 1)), n + 2);
        order.push(n);
      },
    );
    assert.notDeepEqual(order, range(500));
    await server.says(/calls: .*\(proc 24\) \d+.*reply window: clients 2/);
  });
});

it('the lock service', async (test) => {
  const { port } = await startExample(test, 'lock-server');
  const locks = (await newClient(test, port, CLASSIC)).get(Locks);

  await test.test('serves its client', async (test) => {
    const output = await runNode(test, ['examples/lock-server/client.ts', port]);
    assert.match(output, /^(client (\d) has the lock.*\nclient \2 releases it\n){3}$/);
  });

  await test.test('grants a lock to many waiters in the order they came', async () => {
    const waiters = quickOrFull(200, 2000);
    const granted = [];
    await locks.acquire(0, 2n);
    const turns = range(waiters, async (id) => {
      await locks.acquire(id, 2n);
      granted.push(id);
      await locks.release(id, 2n);
    });
    assert.equal(await locks.stat(0, 2n), 1);
    await Promise.all([locks.release(0, 2n), ...turns]);
    assert.deepEqual(granted, range(waiters));
    assert.deepEqual([await locks.stat(0, 2n), await locks.stat(0, 99n)], [waiters + 1, 0]);
  });

  await test.test('passes over a waiter that has given up', async () => {
    await locks.acquire(1, 3n);
    await failsWith(withOptions(locks, { timeoutMs: 20 }).acquire(2, 3n), 'TIMEOUT', 'unknown');
    await Promise.all([locks.acquire(3, 3n), locks.release(1, 3n)]);
    assert.equal(await locks.stat(3, 3n), 2);
  });
});

it('never grants a lock twice to 50 clients, with RPC_LOSSY=5 on both sides', async (test) => {
  const { server, port } = await startExample(test, 'lock-server', { RPC_LOSSY: '5' });
  const options = { ...CLASSIC, lossy: 5, connectTimeoutMs: 60_000 };
  const stubs = await Promise.all(range(50, async () => (await newClient(test, port, options)).get(Locks)));
  const held = new Set();
  await Promise.all(
    stubs.map(async (locks, id) => {
      for (const lock of range(12, (round) => BigInt((id + round) % 3))) {
        await locks.acquire(id, lock);
        assert(!held.has(lock), `lock ${lock} was granted twice`);
        held.add(lock);
        await locks.stat(id, lock);
        held.delete(lock);
        await locks.release(id, lock);
      }
    }),
  );
  assert.deepEqual(await Promise.all(range(3, (lock) => stubs[0].stat(0, BigInt(lock)))), [200, 200, 200]);
  assert.match(server.stderr, /RPC_LOSSY=5/);
});
