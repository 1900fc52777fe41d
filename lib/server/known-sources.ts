import type { Region } from '../codec/region.js';
import { refusal } from '../contract/errors.js';
import type { CallbackChannel } from '../objects/remote-peers.js';
import { Flag, type OutgoingCall } from '../session/outgoing-call.js';
import type { Executor } from '../shard/executor.js';
import type { AcceptedCall, CallSource } from './call.js';

export const SESSION_OVER = refusal('SESSION_EXPIRED', 'its client session has ended');
const NOT_CALLABLE = refusal(
  'UNAVAILABLE',
  'the classic dialect has no calls to a client, and neither has a message or a call through context.get()',
);

/** Takes the calls that handlers make to their own server. */
export interface LocalCallSink {
  send(origin: CallSource, call: OutgoingCall, region: Region, start: number, end: number): void;
  cancel(call: OutgoingCall, reason: unknown): void;
  sourceEnded(sessionId: number): void;
  threadDied(thread: number): void;
}

interface Known {
  readonly source: CallSource;
  /** Those whose threads may remember it. */
  readonly executors: Set<Executor<AcceptedCall>>;
  usesReferences: boolean;
}

/**
 * The sources that some thread may remember, because a handler there got their context or their references. It tells
 * those threads what becomes of each source, and is their way to call it back. Plain calls never get here.
 */
export class KnownSources implements CallbackChannel {
  loopback!: LocalCallSink;
  private readonly known = new Map<number, Known>();

  /** Comes before a call goes to its executor, so that the thread knows the source by then. */
  introduce({ source, endpoint }: AcceptedCall, executor: Executor<AcceptedCall>): void {
    let known = this.known.get(source.id);
    if (known === undefined)
      this.known.set(source.id, (known = { source, executors: new Set(), usesReferences: false }));
    known.usesReferences ||= endpoint.hasReferences;
    if (known.executors.has(executor)) return;
    known.executors.add(executor);
    tellAll(source, executor);
  }

  connectionChanged(source: CallSource): void {
    for (const executor of this.known.get(source.id)?.executors ?? []) tellOfConnection(source, executor);
  }

  /** It has lost its connection, or has one again. */
  stateChanged(source: CallSource): void {
    for (const executor of this.known.get(source.id)?.executors ?? []) tellState(source, executor);
  }

  ended({ id: sessionId }: CallSource): void {
    const executors = this.known.get(sessionId)?.executors ?? [];
    this.known.delete(sessionId);
    for (const executor of executors) executor.notify({ type: 'sessionEnded', sessionId });
    this.loopback.sourceEnded(sessionId);
  }

  /** Tells a shard's new thread what the last one knew. */
  reintroduce(shard: Executor<AcceptedCall>): void {
    for (const { source, executors } of this.known.values()) if (executors.has(shard)) tellAll(source, shard);
  }

  /** The ids of those that may hold a reference to an object of the server's, or have given one. */
  withReferences(): number[] {
    return [...this.known].flatMap(([id, known]) => (known.usesReferences ? id : []));
  }

  send(sessionId: number, call: OutgoingCall, region: Region, start: number, end: number): void {
    const known = this.known.get(sessionId);
    if (known !== undefined && call.flags & Flag.LOCAL)
      return this.loopback.send(known.source, call, region, start, end);
    const callbacks = known?.source.callbacks;
    if (callbacks === undefined)
      return call.method.failed(call, known === undefined ? SESSION_OVER : NOT_CALLABLE);
    known!.usesReferences = true;
    callbacks.send(call, region, start, end);
  }

  cancel(sessionId: number, call: OutgoingCall, reason: unknown): void {
    if (call.flags & Flag.LOCAL) this.loopback.cancel(call, reason);
    else this.known.get(sessionId)?.source.callbacks?.cancel(call, reason);
  }
}

function tellAll(source: CallSource, executor: Executor<AcceptedCall>): void {
  executor.notify({ type: 'idPrefixes', sessionId: source.id, prefixes: source.idPrefixes });
  tellOfConnection(source, executor);
  if (!source.isConnected) tellState(source, executor);
}

function tellState({ id: sessionId, isConnected }: CallSource, executor: Executor<AcceptedCall>): void {
  executor.notify({ type: 'connection', sessionId, isConnected });
}

function tellOfConnection(
  { id: sessionId, principal, serverAddress: address }: CallSource,
  executor: Executor<AcceptedCall>,
): void {
  if (principal !== undefined) executor.notify({ type: 'principal', sessionId, principal });
  if (address !== undefined) executor.notify({ type: 'serverAddress', sessionId, address });
}
