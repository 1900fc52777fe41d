import assert from 'node:assert/strict';
import { once } from 'node:events';
import { it } from 'node:test';
import { Worker } from 'node:worker_threads';
import { until } from '../support/harness.js';
import { Runs } from './ledger.js';
import { startRestartable } from './rig.js';

it('a blocking client gets a call applied once through a restart, and passes on an idempotencyKey', async (test) => {
  const rig = await startRestartable(test);
  const caller = new Worker(new URL('./blocking-caller.ts', import.meta.url), {
    workerData: rig.relay.address,
  });
  test.after(() => caller.terminate());
  const add = async (amount, options) => {
    caller.postMessage({ amount, options });
    return (await once(caller, 'message'))[0];
  };
  const keyed = { idempotencyKey: 'once' };
  assert.equal(await add(1, keyed), 1);
  rig.relay.dropping.replies = true;
  const interrupted = add(10);
  await rig.answered(2);
  await rig.restart();
  assert.deepEqual([await interrupted, await add(1, keyed), rig.runs[Runs.ADD]], [11, 1, 0]);
  await until(async () => (await rig.store.recordRows()) === 0);
  await rig.restart({ isStateful: false });
  // The first call may be sent before the client has seen the restart.
  await add(0);
  assert.equal(await add(1, keyed), 'BAD_ARGUMENTS');
  caller.postMessage('close');
  await once(caller, 'exit');
});
