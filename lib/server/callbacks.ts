import { serialize } from 'node:v8';
import { nativeFormat } from '../session/native/format.js';
import { Region } from '../codec/region.js';
import type { RemotePeer } from '../objects/remote-peer.js';
import { RemotePeers } from '../objects/remote-peers.js';
import { Count } from '../objects/counts.js';
import type { Clock } from '../session/clock.js';
import { Extras } from '../session/native/bodies.js';
import { MAIN_THREAD } from '../session/threads.js';
import { Kind, type Report } from '../shard/record.js';
import type { Shard } from '../shard/shard.js';
import { BackChannel } from './back-channel.js';
import type { ServerCall } from './call.js';
import type { ServerSettings } from './options.js';
import type { Registry } from './registry.js';
import { Relay } from './relay.js';
import type { ClientSession } from './session.js';

export interface CallbacksHost {
  readonly clock: Clock;
  readonly settings: ServerSettings;
  readonly registry: Registry;
  readonly sessions: ReadonlyMap<number, ClientSession>;
  readonly shards: readonly Shard<ServerCall>[];
  touch(session: ClientSession): void;
}

/** The server as a caller: the references of its own thread, and the way from every thread to each client. */
export class Callbacks {
  readonly counterparts: RemotePeers;
  /** By thread. */
  private readonly relays = new Map<number, Relay>();

  constructor(private readonly host: CallbacksHost) {
    const { settings, registry, sessions } = host;
    const side = {
      thread: MAIN_THREAD,
      tally: new Int32Array(Count.WORDS),
      directory: registry.directory,
      incoming: settings.interceptors.all,
    };
    this.counterparts = new RemotePeers(side, settings.limits.maxDepth, (sessionId) => {
      const session = sessions.get(sessionId)!;
      // Most handlers with a context never call back, and a channel is most of a client session's memory.
      const channel = (): BackChannel => this.channelOf(session);
      return {
        clock: host.clock,
        format: nativeFormat,
        limits: settings.limits,
        address: 'the client',
        send: (...request) => channel().send(...request),
        cancel: (call, reason) => channel().cancel(call, reason),
      };
    });
  }

  /** The counts of references of every thread. */
  get tallies(): Int32Array[] {
    return [this.counterparts.side.tally, ...this.host.shards.map((shard) => shard.tally)];
  }

  peerOf(sessionId: number): RemotePeer {
    const counterpart = this.counterparts.of(sessionId);
    counterpart.principal = this.host.sessions.get(sessionId)?.principal;
    return counterpart;
  }

  /** A connection has been accepted for this principal. */
  identify(session: ClientSession, principal: unknown): void {
    const shards = [...(session.introducedTo ?? [])] as Shard<ServerCall>[];
    session.principal = principal;
    session.introducedTo = undefined;
    for (const shard of shards) this.introduce(session, shard);
  }

  /** Tells a shard the principal, ahead of the first call that may ask for it. */
  introduce(session: ClientSession, shard: Shard<ServerCall>): void {
    if (session.principal === undefined || session.introducedTo?.has(shard) === true) return;
    (session.introducedTo ??= new Set()).add(shard);
    const bytes = serialize(session.principal);
    shard.tell(Kind.PRINCIPAL, 0, session.id, new Region(bytes), 0, bytes.length);
  }

  relay(shard: Shard<ServerCall>, report: Report): void {
    const relay =
      this.relays.get(shard.thread) ?? this.relays.set(shard.thread, new Relay(shard)).get(shard.thread)!;
    if (report.kind === Kind.CANCEL_BACK) return relay.cancel(report.ticket);
    const session = this.host.sessions.get(report.value);
    relay.start(session && this.channelOf(session), report);
  }

  /** The reply to this call gave these ids, and has been dropped. */
  takeBack({ session, shard }: ServerCall, given: number[]): void {
    if (session.ended) return;
    if (shard === undefined) return this.counterparts.of(session.id).takeBack(given, MAIN_THREAD);
    const body = Extras.encode({ given });
    shard.tell(Kind.TAKE_BACK, 0, session.id, body, 0, body.bytes.length);
  }

  threadDied(shard: Shard<ServerCall>, thread: number): void {
    this.relays.get(thread)?.cancelAll();
    this.relays.delete(thread);
    for (const session of this.host.sessions.values()) {
      if (session.usesReferences) this.counterparts.of(session.id).reportDeath(thread);
      // Its calls that had not started are about to go to the next thread.
      if (session.introducedTo?.delete(shard) === true) this.introduce(session, shard);
    }
  }

  sessionEnded(session: ClientSession): void {
    session.backChannel?.sessionEnded();
    this.counterparts.sessionEnded(session.id);
    if (session.hasPeers) for (const shard of this.host.shards) shard.tell(Kind.SESSION_END, 0, session.id);
  }

  private channelOf(session: ClientSession): BackChannel {
    if (session.backChannel !== undefined) return session.backChannel;
    const { host } = this;
    session.backChannel = new BackChannel(session, host.settings, host.clock, () => host.touch(session));
    session.usesReferences = session.canBeCalled;
    if (session.connection !== undefined && session.canBeCalled) session.backChannel.attach();
    return session.backChannel;
  }
}
