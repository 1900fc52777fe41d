import { type Failure, refusal } from '../contract/errors.js';
import type { IncomingCall } from '../session/incoming-call.js';

export const NOT_OWNER = refusal('NOT_OWNER', 'this server does not serve the slot of its key');

export const OUTLIVED_TENURE: Failure = {
  code: 'NOT_OWNER',
  outcome: 'executed',
  detail:
    'the server gave up the slot of its key while the handler ran, so its changes may not have been saved',
};

/** One server's hold on one slot of a cluster, as one thread sees it. */
export interface Tenure {
  readonly slot: number;
  readonly fence: number;
  /** The tickets of the handlers that have yet to finish. One that is taken out has outlived the tenure. */
  readonly running: Set<number>;
  /** Whether this server is certain, at this moment, that no other has the slot. */
  holds(): boolean;
}

/** Decides which keyed calls may start on a server in a cluster. */
export interface Ownership {
  /** Turns the hash of a key into its slot. */
  readonly mask: number;
  /** `undefined` refuses the call. */
  admit(call: IncomingCall, hash: number): Tenure | undefined;
}
