import { RpcError } from '../contract/errors.js';
import { Backoff } from '../session/backoff.js';
import { type Clock, sleep } from '../session/clock.js';

const FIRST_RETRY_MS = 25;
const MAX_RETRY_MS = 50;

/** A pull or a release has no caller to try it again, so at a limit on load it waits its turn. */
export async function retryWhileOverloaded(clock: Clock, call: () => unknown): Promise<unknown> {
  const backoff = new Backoff(FIRST_RETRY_MS, MAX_RETRY_MS);
  for (;;) {
    try {
      return await call();
    } catch (error) {
      if (!(error instanceof RpcError) || error.code !== 'OVERLOADED' || error.outcome !== 'not-executed')
        throw error;
      await sleep(clock, backoff.nextMs());
    }
  }
}
