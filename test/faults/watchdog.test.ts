import assert from 'node:assert/strict';
import inspector from 'node:inspector';
import { it } from 'node:test';
import { runInNewContext } from 'node:vm';
import { reportVitals, watchVitals } from '../../lib/shard/watchdog.js';
import { nodeClock } from '../../lib/transport/node-clock.js';
import { until } from '../support/harness.js';

const MIB = 1024 * 1024;

/** Keeps buffers on this thread, as a shard that leaks would, until the watchdog gives up on it. */
async function leak(test) {
  const limits = { stuckShardMs: Infinity, maxShardStallMs: Infinity, maxShardHeapBytes: 32 * MIB };
  const vitals = new Int32Array(2);
  let reason;
  reportVitals(vitals, limits, nodeClock);
  const watch = watchVitals({ vitals, entered: 0 }, limits, nodeClock, {
    giveUp: (error) => (reason = error),
    setStuck() {},
  });
  test.after(() => watch.cancel());
  const kept = Buffer.allocUnsafeSlow(40 * MIB);
  // Large buffers that outlive a few turns bring on full collections.
  const recent = [];
  await until(() => {
    if (recent.push(Buffer.allocUnsafeSlow(16 * MIB)) > 8) recent.shift();
    return reason !== undefined && kept.length > 0;
  });
  return reason.message;
}

it('finds a thread that is too large, and leaves the flags of the process alone', async (test) => {
  assert.match(await leak(test), /maxShardHeapBytes/);
  assert.equal(runInNewContext('typeof gc'), 'undefined');
});

it('finds it also where the inspector cannot be used', async (test) => {
  test.mock.method(inspector.Session.prototype, 'connect', () => {
    throw new Error('Access to this API has been restricted');
  });
  assert.match(await leak(test), /maxShardHeapBytes/);
});
