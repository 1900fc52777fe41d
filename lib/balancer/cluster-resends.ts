import type { Failure } from '../contract/errors.js';
import type { CallIds } from '../session/call-id.js';
import { Flag, type OutgoingCall } from '../session/outgoing-call.js';
import { MAX_AGE_MS, type ResendingCaller, Resends, type StoreTerms } from '../session/resends.js';
import { nodeClock } from '../transport/node-clock.js';
import type { Backend } from './backend.js';
import type { BalancedCall } from './balanced-call.js';

/** What `ClusterResends` needs of its balancer. */
export interface ResendingBalancer {
  backends(): readonly Backend[];
  /** The calls that may yet be sent again. */
  unsettled(): readonly BalancedCall[];
}

const SESSION_LOST: readonly Failure['code'][] = ['UNAVAILABLE', 'SERVER_RESTARTED', 'SESSION_EXPIRED'];

function isStatefulOn({ client }: Backend, { request }: BalancedCall): boolean {
  return client.store?.objectHashes.includes(request.method.objectHash | 0) === true;
}

/** Whether a call's attempt is with a stateful service, so that any server with the same store can tell how it ended. */
export function isResendable(call: BalancedCall): boolean {
  const { backend, attempt } = call;
  return backend !== undefined && (attempt!.flags & Flag.HAS_REFERENCES) === 0 && isStatefulOn(backend, call);
}

/** Whether such an attempt has failed with its slot or its server, and not for anything that the call is. */
export function isLost({ code, outcome }: Failure): boolean {
  return code === 'NOT_OWNER' || (outcome !== 'not-executed' && SESSION_LOST.includes(code));
}

/** Whether a call may go to the server that has welcomed a backend. A resend must find its record. */
export function mayGoTo(backend: Backend, call: BalancedCall): boolean {
  if (call.storeId === undefined) return true;
  const isRemembered = nodeClock.now() - call.madeAt < MAX_AGE_MS;
  return backend.client.store?.id === call.storeId && isStatefulOn(backend, call) && isRemembered;
}

/** Tells the store of a cluster, through any one of its servers, which completion records it may forget. */
export class ClusterResends implements ResendingCaller {
  private store: StoreTerms | undefined = undefined;
  private resends: Resends | undefined = undefined;

  constructor(
    private readonly callIds: CallIds,
    private readonly balancer: ResendingBalancer,
  ) {}

  /** While a new service is rolled out, the servers differ in which are stateful. */
  welcomed({ client: { store } }: Backend): void {
    if (store === undefined) return;
    const known = this.store?.id === store.id ? this.store.objectHashes : [];
    this.store = { id: store.id, objectHashes: [...new Set([...known, ...store.objectHashes])] };
    this.resends?.stop();
    this.resends = new Resends(this.store, this.callIds, nodeClock, this, this.resends);
  }

  /** An attempt of the call has ended. It counts as settled once it is neither in flight nor waiting. */
  attempted({ request }: BalancedCall): void {
    this.resends?.settled(request);
  }

  unsettled(): [sent: OutgoingCall[], waiting: OutgoingCall[]] {
    const lists: [OutgoingCall[], OutgoingCall[]] = [[], []];
    for (const { request, backend, keyed } of this.balancer.unsettled())
      if (keyed) lists[backend?.connected ? 0 : 1].push(request);
    return lists;
  }

  sendSettled(callNumber: number): boolean {
    return this.balancer
      .backends()
      .some(
        ({ client, dead }) => !dead && client.store?.id === this.store!.id && client.sendSettled(callNumber),
      );
  }

  /** Comes before the backends close. */
  close(): void {
    this.resends?.reportNow();
    this.resends?.stop();
    this.resends = undefined;
  }
}
