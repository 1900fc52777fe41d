import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { failsWith, until } from '../support/harness.js';
import { quickOrFull } from '../support/scale.js';
import { startServer, stubsFor } from './support.js';

const HEAP = { maxShardHeapBytes: 64 << 20 };

async function start(test, limits) {
  const bench = await startServer(test, 'mount', { limits });
  const { rig } = await stubsFor(test, bench.address);
  return { ...bench, rig, shard: () => bench.server.stats().shards[0] };
}

describe('a shard', { concurrency: 3 }, () => {
  for (const [fault, method, reason, limits] of [
    ['exits its thread', 'exit', /code:? 3/],
    ['throws from a timer', 'throwLater', /thrown from a timer/],
    ['loops for ever', 'spin', /maxShardStallMs \(2000\)/, { maxShardStallMs: 2000 }],
  ]) {
    it(`whose handler ${fault} is replaced, and only the calls that it started fail`, async (test) => {
      const { rig, journal, errors, shard } = await start(test, limits);
      const failed = [rig.wait('bystander'), rig[method]('culprit')];
      const behind = method === 'throwLater' ? undefined : rig.note('next');
      await Promise.all(failed.map((call) => failsWith(call, 'SHARD_CRASHED', 'executed', reason)));
      assert.equal(await (behind ?? rig.note('next')), 'next');
      assert.deepEqual(journal(), ['bystander', 'culprit', 'next']);
      assert.equal(shard().restarts, 1);
      assert.match(errors.join(), reason);
    });
  }

  for (const kind of ['objects', 'buffers']) {
    it(`that leaks ${kind} is replaced at maxShardHeapBytes`, async (test) => {
      const { rig, errors, shard } = await start(test, HEAP);
      let calls = 0;
      for (; errors.length === 0 && calls < 100; calls++)
        await rig.allocate(kind, true).catch((error) => assert.equal(error.code, 'SHARD_CRASHED'));
      await until(() => errors.length > 0);
      test.diagnostic(`replaced after ${4 * calls} MiB`);
      assert.match(errors[0], /maxShardHeapBytes \(67108864\)/);
      assert.equal(await rig.note('next'), 'next');
      assert.equal(shard().restarts, 1);
    });

    it(`is not replaced for ${kind} that are garbage`, async (test) => {
      const { rig, errors } = await start(test, HEAP);
      for (let round = 0; round < 8; round++)
        await Promise.all(Array.from({ length: 10 }, () => rig.allocate(kind, false)));
      assert.deepEqual(errors, []);
    });
  }

  it('that is busy for far longer than maxShardStallMs is not taken for stalled', async (test) => {
    const { rig, errors } = await start(test, { maxShardStallMs: 1000 });
    // Quick calls first, after which a shard looks at the time less often.
    const durationsMs = [...Array(2000).fill(0), ...Array(quickOrFull(22, 40)).fill(80)];
    await Promise.all(durationsMs.map((ms) => rig.compute(ms)));
    assert.deepEqual(errors, []);
  });

  it('that keeps dying backs off and is reported, also when its module stops loading', async (test) => {
    const { rig, errors, shard, set, clear, journal } = await start(test);
    await failsWith(rig.exit('one'), 'SHARD_CRASHED', 'executed');
    await rig.thread(false);
    set('broken');
    await failsWith(rig.exit('two'), 'SHARD_CRASHED', 'executed');
    const queued = rig.note('queued');
    await until(() => errors.length >= 4, 60_000);
    assert.deepEqual([shard().ready, shard().restarts, shard().queueDepth], [false, errors.length, 1]);
    const delaysMs = errors.slice(0, 4).map((line) => Number(/starts again in (\d+) ms/.exec(line)[1]));
    assert(
      delaysMs.slice(1).every((delayMs, at) => delayMs > delaysMs[at]),
      `${delaysMs}`,
    );
    assert.match(errors[3], /Cannot mount test\.Rig.*the module is broken/);
    clear('broken');
    assert.equal(await queued, 'queued');
    assert.deepEqual(journal(), ['one', 'two', 'queued']);
    assert(shard().ready);
  });
});
