import { endingOf, MEBIBYTE, range, rawCall, startWork } from '../admission/support.js';
import { until } from '../support/harness.js';

export const BUDGET_BYTES = 16 * MEBIBYTE;

/** A server with a blocked shard, 200 calls behind that, one refused request and one reply that is kept. */
export async function startOverloaded(test) {
  const rig = await startWork(test, { mount: true, limits: { maxMemoryBytes: BUDGET_BYTES } });
  const [work, peer] = [await rig.join(), await rig.raw()];
  peer.send(rawCall(1, 'zeros', MEBIBYTE));
  await until(() => rig.server.stats().calls === 1);
  await endingOf(work.size(1, new Uint8Array(9 * MEBIBYTE)));
  await rig.block(work, 1);
  const endings = range(200, () => endingOf(work.step(2, 0)));
  await until(() => rig.server.stats().callsInFlight === 201);
  return { ...rig, work, peer, endings };
}
