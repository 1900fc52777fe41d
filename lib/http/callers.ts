import { serialize } from 'node:v8';
import type { DirectSource } from '../server/direct-source.js';
import type { SessionTable } from '../server/session-table.js';

/** One principal at one address. Its calls get one fair share, as those of a client session do. */
export interface Caller {
  readonly source: DirectSource;
  callsMade: number;
  /** Those that another server of the cluster runs are not known to the source. */
  openCalls: number;
  wasUsed: boolean;
}

/** The sources of the calls that come over HTTP. Each is closed soon after its last call. */
export class Callers {
  private readonly callers = new Map<string, Caller>();

  constructor(private readonly sessions: SessionTable) {}

  of(clientKey: string, principal: unknown): Caller {
    const key =
      principal === undefined
        ? clientKey
        : `${clientKey.length} ${clientKey}${serialize(principal).toString('latin1')}`;
    let caller = this.callers.get(key);
    if (caller === undefined)
      this.callers.set(
        key,
        (caller = { source: this.sessions.openDirect(principal), callsMade: 0, openCalls: 0, wasUsed: true }),
      );
    caller.wasUsed = true;
    return caller;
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
}
