import { Balancer } from '../../balancer/balancer.js';
import type { Placement } from '../../balancer/placement.js';
import { ReferenceMethod } from '../../balancer/reference-method.js';
import type { ClientSettings } from '../../client/options.js';
import type { PlainClientFactory } from '../../client/plain-client.js';
import { type Failure, messageOf, refusal } from '../../contract/errors.js';
import type { Service } from '../../contract/service.js';
import type { Invocable } from '../../dispatch/stub.js';
import { SHUTTING_DOWN } from '../../server/admission/verdicts.js';
import type { CallListener } from '../../server/direct-source.js';
import type { KeyedRouter, LocalCall } from '../../server/loopback.js';
import type { Directory } from '../../dispatch/directory.js';
import { Reply } from '../../session/messages.js';
import { type Declaration, type Decoded, encodePrincipal, Extras } from '../../session/native/bodies.js';
import { errorIn, MISROUTED } from '../../session/native/format.js';
import { Flag, OutgoingCall } from '../../session/outgoing-call.js';
import { RelayedCall, RelayedMethod } from './relayed-call.js';

export interface MemberCallTerms {
  readonly placement: Placement;
  readonly settings: ClientSettings;
  readonly factory: PlainClientFactory;
  readonly directory: Directory<unknown>;
  /** Whether the map gives this server the slot. */
  owns(slot: number): boolean;
}

/** How many calls of one source for one slot are under way on this server, and on their way to others. */
interface Lane {
  local: number;
  relayed: number;
}

/** Whether a call that this server has tried belongs elsewhere, and can go there. */
function isMisrouted({ endpoint }: LocalCall, reply: Reply): boolean {
  if (reply.status === MISROUTED) return true;
  return reply.status < 0 && endpoint.method.readonly && (errorIn(reply) as Failure).code === 'NOT_OWNER';
}

/** What the other server is told beside the arguments. */
function extrasFor({ source, extras, callId }: LocalCall): Uint8Array | Failure {
  try {
    const { metadata, idempotencyKey, chain, principal = encodePrincipal(source.principal) } = extras;
    return Extras.encode({ metadata, idempotencyKey, chain, principal, callId }).bytes;
  } catch (cause) {
    return refusal('TOO_LARGE', `its principal cannot be sent to another server: ${messageOf(cause)}`);
  }
}

/**
 * One server's calls to the other members. It is a client of its own cluster, so a call through `context.get` follows
 * its slot, and is sent again like any other if that server dies.
 */
export class MemberCalls implements KeyedRouter {
  private started: Balancer | undefined;
  /** By the id of the source, and the slot. */
  private readonly lanes = new Map<string, Lane>();
  private readonly methods = new Map<string, RelayedMethod>();
  private readonly streamMethods = new WeakMap<Service, ReferenceMethod>();
  private isClosed = false;

  constructor(private readonly terms: MemberCallTerms) {}

  /** A server dials no other until it needs one. */
  private get balancer(): Balancer {
    if (this.started !== undefined) return this.started;
    const { placement, settings, factory } = this.terms;
    this.started = new Balancer(placement, settings, factory);
    this.started.backends.follow();
    return this.started;
  }

  /** A slot's calls take one way at a time, so that they keep their order when it moves. */
  route(call: LocalCall, listener: CallListener): () => void {
    const { source, endpoint, request } = call;
    const slot = request.hash & (this.terms.placement.slots - 1);
    const name = `${source.id} ${slot}`;
    const lane = this.lanes.get(name) ?? this.lanes.set(name, { local: 0, relayed: 0 }).get(name)!;
    const args = new Uint8Array(
      request.region.bytes.subarray(request.start, request.end - request.extrasBytes),
    );
    const ending = (way: keyof Lane): CallListener => {
      const end = (): void => {
        lane[way]--;
        if (lane.local + lane.relayed === 0) this.lanes.delete(name);
      };
      return {
        onReply: (reply) => (end(), listener.onReply(reply)),
        onFailure: (failure) => (end(), listener.onFailure(failure)),
      };
    };
    const relay = (): (() => void) => (lane.relayed++, this.relay(call, args, ending('relayed')));
    if (lane.local === 0 && (lane.relayed > 0 || !this.terms.owns(slot))) return relay();
    request.flags |= Flag.ROUTED | (lane.local++ === 0 ? Flag.RESUMES : 0);
    const local = ending('local');
    let isCancelled = false;
    let cancelRelayed: (() => void) | undefined;
    const cancelLocal = source.call(endpoint, request, {
      onFailure: (failure) => local.onFailure(failure),
      onReply: (reply) => {
        if (isCancelled || !isMisrouted(call, reply)) return local.onReply(reply);
        lane.local--;
        cancelRelayed = relay();
      },
    });
    return () => ((isCancelled = true), (cancelRelayed ?? cancelLocal)());
  }

  /** A stream belongs to one client session, so it takes a socket even to this server. */
  streamMethod(contract: Service, { object, method }: Decoded<typeof Declaration>): Invocable {
    const { streamMethods } = this;
    if (!streamMethods.has(contract))
      streamMethods.set(contract, new ReferenceMethod(this.balancer, contract, object, method));
    return streamMethods.get(contract)!;
  }

  /** See `EngineCluster`. */
  wakeOwners(slots: Iterable<number>): void {
    if (this.isClosed) return;
    const { backends } = this.balancer;
    for (const backend of new Set(Array.from(slots, (slot) => backends.backendFor(slot))))
      backend?.client.wake();
  }

  async close(): Promise<void> {
    this.isClosed = true;
    if (this.started === undefined) this.terms.placement.close();
    else await this.started.close();
  }

  private relay(local: LocalCall, args: Uint8Array, listener: CallListener): () => void {
    const bytes = this.isClosed ? SHUTTING_DOWN : extrasFor(local);
    if ('code' in bytes) return (listener.onFailure(bytes), () => {});
    const { request, extras } = local;
    const { balancer } = this;
    const end = (outcome: unknown): void =>
      outcome instanceof Reply ? listener.onReply(outcome) : listener.onFailure(outcome as Failure);
    const method = this.methodFor(extras as Decoded<typeof Declaration>);
    const call = new OutgoingCall<RelayedCall>(method, request.timeoutMs || Infinity, end, end);
    call.callNumber = balancer.callIds.nextNumber();
    call.flags = request.flags & ~(Flag.ROUTED | Flag.RESUMES);
    call.hash = request.hash;
    call.extrasBytes = bytes.length;
    call.attachment = new RelayedCall(call, Buffer.concat([args, bytes]));
    balancer.send(call);
    return () => balancer.cancel(call, undefined);
  }

  private methodFor({ object, service, method, signature }: Decoded<typeof Declaration>): RelayedMethod {
    const declared = { object, service, method, signature };
    const name = JSON.stringify(declared);
    const { service: contract } = this.terms.directory.listings.get(object) ?? {};
    if (!this.methods.has(name))
      this.methods.set(name, new RelayedMethod(this.balancer, contract!, declared));
    return this.methods.get(name)!;
  }
}
