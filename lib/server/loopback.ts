import type { Region } from '../codec/region.js';
import type { Failure } from '../contract/errors.js';
import type { Service } from '../contract/service.js';
import type { Invocable } from '../dispatch/stub.js';
import { formatCallId, prefixOfThread } from '../session/call-id.js';
import type { Clock, Timer } from '../session/clock.js';
import { Request } from '../session/messages.js';
import { type Declaration, type Decoded, Extras, type ExtrasValue } from '../session/native/bodies.js';
import { nativeFormat } from '../session/native/format.js';
import { Flag, KEYED, type OutgoingCall } from '../session/outgoing-call.js';
import type { CallSource } from './call.js';
import type { CallListener, DirectSource } from './direct-source.js';
import type { KnownSources, LocalCallSink } from './known-sources.js';
import { Endpoint, type Registry } from './registry.js';
import type { SessionTable } from './session-table.js';

/** A call through `context.get`, ready for `DirectSource.call`. The request's payload is valid only at once. */
export interface LocalCall {
  readonly source: DirectSource;
  readonly endpoint: Endpoint;
  readonly request: Request;
  readonly extras: ExtrasValue;
  readonly callId: string;
}

/** In a cluster, takes each keyed call to the server that has its slot, which may be this one. */
export interface KeyedRouter {
  /** Returns what cancels the call. */
  route(call: LocalCall, listener: CallListener): () => void;
  /** For a method whose result is a stream. Its calls need `CallSettings.onBehalf`. */
  streamMethod(contract: Service, declaration: Decoded<typeof Declaration>): Invocable;
}

interface Pending {
  cancel?: () => void;
  deadline?: Timer;
}

/**
 * Gives the pipeline the calls that handlers make through `context.get`. They come from a source of their own, with the
 * principal of the one that called the handler, so that they never wait behind that one's backlog.
 */
export class Loopback implements LocalCallSink {
  keyedRouter: KeyedRouter | undefined = undefined;
  /** By the id of the origin, and then by the calling thread. */
  private readonly sources = new Map<number, Map<number, DirectSource>>();
  private readonly pending = new Map<OutgoingCall, Pending>();

  constructor(
    private readonly clock: Clock,
    private readonly registry: Registry,
    private readonly sessions: SessionTable,
    private readonly known: KnownSources,
  ) {}

  send(origin: CallSource, call: OutgoingCall, region: Region, start: number, end: number): void {
    const { callNumber, extrasBytes, timeoutMs } = call;
    const extras = Extras.decode(region, end - extrasBytes, end);
    const endpoint = this.registry.directory.resolve(extras as Decoded<typeof Declaration>, true);
    if (!(endpoint instanceof Endpoint)) return call.method.failed(call, endpoint);
    const request = Object.assign(new Request(nativeFormat), {
      ...{ region, start, end, extrasBytes, callNumber, hash: extras.hash! },
      flags: call.flags & (KEYED | Flag.IDEMPOTENCY_KEY),
      timeoutMs: timeoutMs === Infinity ? 0 : timeoutMs,
    });
    const pending: Pending = {};
    this.pending.set(call, pending);
    if (timeoutMs !== Infinity) {
      const late: Failure = {
        code: 'TIMEOUT',
        outcome: 'unknown',
        detail: `no reply came within ${timeoutMs} ms`,
      };
      pending.deadline = this.clock.after(timeoutMs, () => this.abandon(call, late));
    }
    const source = this.sourceFor(origin, extras.thread!);
    const listener: CallListener = {
      onReply: (reply) => void (this.take(call) && call.method.answered(call, reply)),
      onFailure: (failure) => void (this.take(call) && call.method.failed(call, failure)),
    };
    const router = call.flags & KEYED && endpoint.method.shardBy !== undefined ? this.keyedRouter : undefined;
    pending.cancel =
      router === undefined
        ? source.call(endpoint, request, listener)
        : router.route(
            { source, endpoint, request, extras, callId: formatCallId(source.idPrefixes.client, callNumber) },
            listener,
          );
  }

  cancel(call: OutgoingCall, cause: unknown): void {
    this.abandon(call, { code: 'CANCELLED', outcome: 'unknown', detail: 'its signal was aborted', cause });
  }

  sourceEnded(sessionId: number): void {
    const sources = this.sources.get(sessionId)?.values() ?? [];
    this.sources.delete(sessionId);
    for (const source of sources) source.closeWhenIdle();
  }

  threadDied(thread: number): void {
    for (const byThread of this.sources.values()) {
      const source = byThread.get(thread);
      byThread.delete(thread);
      source?.closeWhenIdle();
    }
  }

  private sourceFor(origin: CallSource, thread: number): DirectSource {
    const { id, principal, idPrefixes } = origin;
    const byThread = this.sources.get(id) ?? this.sources.set(id, new Map()).get(id)!;
    let source = byThread.get(thread);
    if (source === undefined) {
      const terms = {
        idPrefix: prefixOfThread(idPrefixes.server, thread),
        outlastsDrain: true,
        isMember: idPrefixes.isMember,
      };
      byThread.set(thread, (source = this.sessions.openDirect(principal, terms)));
    } else if (source.principal !== principal) {
      source.principal = principal;
      this.known.connectionChanged(source);
    }
    return source;
  }

  private abandon(call: OutgoingCall, failure: Failure): void {
    const pending = this.take(call);
    if (pending === undefined) return;
    pending.cancel?.();
    call.method.failed(call, failure);
  }

  private take(call: OutgoingCall): Pending | undefined {
    const pending = this.pending.get(call);
    this.pending.delete(call);
    pending?.deadline?.cancel();
    return pending;
  }
}
