import type { MemberCalls } from '../cluster/members/member-calls.js';
import type { ServerSlots } from '../cluster/slots/server-slots.js';

/** A server's part in a cluster, as the server sees it. */
export interface Membership {
  /** Hands its slots over. */
  leave(): Promise<void>;
  /** Gives up on that. */
  stop(): Promise<void>;
}

export interface ClusterRole {
  readonly name: string;
  readonly slots: ServerSlots;
  /** Its calls to the other servers. Closing them also ends its connection to etcd. */
  calls?: MemberCalls;
  /** The server leaves through this before it closes. */
  membership?: Membership;
}
