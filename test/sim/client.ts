import { ClassicClientProtocol } from '../../lib/classic/client-protocol.js';
import { LinkedClient } from '../../lib/client/client.js';
import { Link } from '../../lib/client/link.js';
import { NativeClientProtocol } from '../../lib/client/native-protocol.js';
import { resolveConnectOptions } from '../../lib/client/options.js';
import { callIdOf, outcomeOf } from '../../lib/index.js';
import { ClientCallIds } from '../../lib/session/call-id.js';

// Far longer than any run of faults, so a call with this deadline that times out has been lost.
export const PATIENT_MS = 100_000;

/** A real client on the virtual network. */
export function openClient(network, number, { dialect, retransmit, ...overrides }) {
  const { world } = network;
  const settings = {
    ...resolveConnectOptions({ dialect, retransmit }, {}),
    callIds: new ClientCallIds(new Uint8Array(16).fill(number)),
    ...overrides,
  };
  const dial = () => network.dial(number, dialect);
  const converse = (link) =>
    dialect === 'classic'
      ? new ClassicClientProtocol(link, world.randomBytes)
      : new NativeClientProtocol(link);
  const link = new Link('sim', dial, settings, world.clock(), converse);
  link.redialer.open();
  return { number, dialect, retransmit, link, client: new LinkedClient(link) };
}

/** Writes into a call of the history how it ends. */
export function recordEnding(world, call, promise, isRight) {
  return promise.then(
    (result) =>
      Object.assign(call, { settledAt: world.now, succeeded: true, resultIsRight: isRight(result) }),
    (error) =>
      Object.assign(call, {
        settledAt: world.now,
        error,
        outcome: outcomeOf(error),
        callId: callIdOf(error),
      }),
  );
}

/** A signal that cancels the call within `withinMs`. */
export function cancelSoon(world, call, withinMs) {
  const controller = new AbortController();
  world.after(world.between(0, withinMs), () => ((call.cancelledAt ??= world.now), controller.abort()));
  return controller.signal;
}

/** Runs the world until every call has settled, or should have. */
export async function settle(world, { calls }, run = (forMs) => world.run(forMs)) {
  const until = world.now + PATIENT_MS + 1000;
  while (world.now < until && calls.some(({ settledAt }) => settledAt === undefined)) await run(200);
}
