import assert from 'node:assert/strict';
import { it } from 'node:test';
import { ShardHealth } from '../../lib/shard/health.js';
import { openGate } from '../fixtures/lab.js';
import { get } from '../observability/support.js';
import { failsWith, until } from '../support/harness.js';
import { startLab } from '../support/lab.js';
import { recordingLogger } from './support.js';

async function watchedLab(test, limits) {
  const logger = recordingLogger();
  const started = await startLab(test, 'mount', { server: { limits, logger } });
  const { address } = await started.server.listenAdmin();
  return { ...started, logger, probe: (path = 'readyz') => get(`${address}/${path}`) };
}

function healthOnVirtualTime() {
  const clock = { time: 0, timers: new Set(), now: () => clock.time };
  clock.after = (_delayMs, task) => (clock.timers.add(task), { cancel: () => clock.timers.delete(task) });
  return { clock, health: new ShardHealth(3, 5000, clock, { write() {} }) };
}

it('is not ready while a shard is stuck, logs that, and is ready again afterwards', async (test) => {
  const { server, lab, cells, logger, probe } = await watchedLab(test, { stuckShardMs: 100 });
  const blocked = lab.block(1);
  await until(() => cells[1] === 1);
  await until(async () => {
    const { status, body } = await probe();
    return status === 503 && body.startsWith('unhealthy\nshard 0 is stuck: its event loop');
  });
  assert.equal((await probe('healthz')).status, 200);
  assert.match(logger.errors.at(-1), /shard 0 is stuck.*stuckShardMs \(100\)/);
  openGate(cells);
  assert.equal(await blocked, 1);
  await until(async () => (await probe()).status === 200);
  assert.equal(server.stats().shards[0].restarts, 0);
});

it('is not ready while a shard is crash-looping, and does not quote its error', async (test) => {
  const { lab, probe } = await watchedLab(test, { stuckShardMs: Infinity });
  let answer;
  await until(async () => {
    await failsWith(lab.die('timer'), 'SHARD_CRASHED', 'executed');
    return (answer = await probe()).status === 503;
  });
  assert.match(answer.body, /^unhealthy\nshard 0 is crash-looping: it has died 2 times in a row\n$/);
});

it('takes one death for no loop, and a loop for over once a thread has lasted', () => {
  const { clock, health } = healthOnVirtualTime();
  health.died(new Error());
  assert.equal(health.problem, undefined);
  health.died(new Error());
  health.ready();
  assert.match(health.problem, /crash-looping/);
  clock.time += 5001;
  assert.equal(health.problem, undefined);
  health.died(new Error());
  assert.equal(health.problem, undefined);
});

it('takes a new thread that does not finish loading for stuck', () => {
  const { clock, health } = healthOnVirtualTime();
  health.died(new Error());
  health.restarted();
  for (const task of clock.timers) task();
  assert.match(health.problem, /shard 3 is stuck: its new thread has not loaded/);
  health.ready();
  assert.equal(health.problem, undefined);
});
