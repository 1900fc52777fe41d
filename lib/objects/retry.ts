import { RpcError } from '../contract/errors.js';
import type { Clock } from '../session/clock.js';

const RETRY_MS = 50;

/** A pull or a release has no caller to try it again, so at a limit on load it waits its turn. */
export async function retryWhileOverloaded(clock: Clock, call: () => unknown): Promise<unknown> {
  for (;;) {
    try {
      return await call();
    } catch (error) {
      if (!(error instanceof RpcError) || error.code !== 'OVERLOADED' || error.outcome !== 'not-executed')
        throw error;
      await new Promise<void>((resolve) => clock.after(RETRY_MS, resolve).hold(true));
    }
  }
}
