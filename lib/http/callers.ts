import { serialize } from 'node:v8';
import type { Exchange } from '../transport/http/exchange.js';
import type { DirectSource } from '../server/direct-source.js';
import type { PollManager } from '../server/poll-manager.js';

/** One principal at one address. Its calls get one fair share, as those of a client session do. */
export interface Caller {
  readonly source: DirectSource;
  callsMade: number;
  /** Those that another server of the cluster runs are not known to the source. */
  openCalls: number;
  wasUsed: boolean;
}

// About a hundred small calls.
const COMMON_BYTES = 64 * 1024;

/** The sources of the calls that come over HTTP. Each is closed soon after its last call. */
export class Callers {
  private readonly callers = new Map<string, Caller>();

  constructor(private readonly manager: PollManager) {}

  /** Shares matter only when calls wait or are many. Until then the anonymous have one, and no address is looked up. */
  of(exchange: Exchange, principal: unknown): Caller {
    if (principal === undefined && !this.manager.pipeline.admission.needsReview) {
      const common = this.named('', principal);
      if (common.source.account.cost < COMMON_BYTES) return common;
    }
    const { clientKey } = exchange;
    const identity = principal === undefined ? '' : serialize(principal).toString('latin1');
    return this.named(`${clientKey.length} ${clientKey}${identity}`, principal);
  }

  trim(): void {
    for (const [key, caller] of this.callers) {
      if (!caller.wasUsed && caller.openCalls === 0 && caller.source.isIdle) {
        this.callers.delete(key);
        caller.source.close();
      }
      caller.wasUsed = false;
    }
  }

  private named(key: string, principal: unknown): Caller {
    let caller = this.callers.get(key);
    if (caller === undefined)
      this.callers.set(
        key,
        (caller = {
          source: this.manager.sessions.openDirect(principal),
          callsMade: 0,
          openCalls: 0,
          wasUsed: true,
        }),
      );
    caller.wasUsed = true;
    return caller;
  }
}
