import type { Region } from '../codec/region.js';
import { refusal, type RpcErrorCode } from '../contract/errors.js';
import { prefixesOf } from '../session/call-id.js';
import { Alarm, type Timer } from '../session/clock.js';
import { ProtocolError } from '../session/framing.js';
import type { Request } from '../session/messages.js';
import { Goodbye, Hello, Welcome } from '../session/native/bodies.js';
import { CLOSING } from '../session/native/format.js';
import { messageBytesFor, PING_INTERVAL_MS, pingIntervalOf } from '../session/native/liveness.js';
import * as pdu from '../session/native/pdu.js';
import { type NativeListener, NativeReader } from '../session/native/reader.js';
import { NativeWriter } from '../session/native/writer.js';
import type { Connection } from '../transport/connection.js';
import type { ClientProtocol, Link } from './link.js';
import { EXPIRY_LEASES, SILENT_INTERVALS } from './timing.js';

const NO_SECRET = new Uint8Array(0);

/** What a native client does beside its session: the handshake, the pings, and what a goodbye means. */
export class NativeClientProtocol implements ClientProtocol, NativeListener {
  readonly dialect = pdu.nativeDialect;
  readonly firstXid: number;
  /** That of the newest connection. */
  private reader: NativeReader | undefined = undefined;
  private secret: Uint8Array = NO_SECRET;
  private instance = '';
  private welcomed = false;
  /** Set if the server must prove that it is a member of a cluster. */
  private acceptsProof: ((answer: Uint8Array) => boolean) | undefined;
  /** What `Caller.issued` was at the last `askForProgress`. */
  private issuedWhenAsked = 0;
  private heartbeat: Timer | undefined;
  private leaseMs = Infinity;
  private readonly leaseExpiry: Alarm;

  constructor(private readonly link: Link) {
    this.leaseExpiry = new Alarm(link.clock, () => this.onLeaseExpired());
    this.firstXid = link.settings.firstXid ?? 1;
  }

  /** Whether calls to stateful services are sent again. Where there is a balancer, that does it, and only in a cluster. */
  private get resends(): boolean {
    const { settings, observer } = this.link;
    return settings.retransmit && (observer === undefined || settings.resendsInCluster === true);
  }

  createReader(): NativeReader {
    return (this.reader = new NativeReader(this, this.link.limits.maxFrameBytes));
  }

  greet(connection: Connection): void {
    const { link } = this;
    const { credentials } = link.settings;
    const attempt = ++link.callIds.attempts;
    if (credentials === undefined) return this.sayHello(connection, attempt, undefined);
    const current = (): boolean => link.redialer.connection === connection;
    new Promise((resolve) =>
      resolve(typeof credentials === 'function' ? (credentials as () => unknown)() : credentials),
    )
      .then((value) => current() && this.sayHello(connection, attempt, JSON.stringify(value)))
      // Its message stays out of ours, because it may quote a secret.
      .catch(
        (cause: unknown) =>
          current() &&
          link.rejected(
            refusal('UNAUTHENTICATED', 'the credentials could not be had, or are not JSON', cause),
          ),
      );
  }

  private sayHello(connection: Connection, attempt: number, credentials: string | undefined): void {
    const { secret, instance, link } = this;
    const { maxFrameBytes } = link.limits;
    const { retransmit, pingIntervalMs } = link.settings;
    const membership = link.settings.proveMembership?.(link.callIds.seed, attempt);
    if (membership !== undefined && 'code' in membership)
      return link.redialer.drop(new Error(membership.detail));
    this.acceptsProof = membership?.accepts;
    const hello = Hello.encode({
      secret,
      instance,
      attempt,
      firstXid: this.firstXid >>> 0,
      retransmit,
      maxFrameBytes,
      credentials,
      idSeed: link.callIds.seed,
      resends: this.resends || undefined,
      memberProof: membership?.proof,
      pingIntervalMs: pingIntervalMs < PING_INTERVAL_MS ? Math.floor(pingIntervalMs) : undefined,
    });
    if (pdu.Size.HEADER + hello.bytes.length > pdu.MAX_HELLO_BYTES) {
      return link.rejected(
        refusal('TOO_LARGE', `the credentials do not fit a handshake of ${pdu.MAX_HELLO_BYTES} bytes`),
      );
    }
    pdu.writePdu(
      connection,
      { kind: pdu.Kind.HELLO, short: pdu.Version.NEWEST, first: pdu.MAGIC, second: pdu.Version.OLDEST },
      hello,
    );
  }

  disconnected(): void {
    this.welcomed = false;
    this.reader?.stop();
    this.heartbeat?.cancel();
    if (!this.link.settings.retransmit) this.secret = NO_SECRET;
    else if (this.secret !== NO_SECRET) this.leaseExpiry.fireWithin(this.leaseMs * EXPIRY_LEASES);
  }

  sayGoodbye(connection: Connection): void {
    this.secret = NO_SECRET;
    this.heartbeat?.cancel();
    pdu.writePdu(
      connection,
      { kind: pdu.Kind.GOODBYE },
      Goodbye.encode(refusal('CANCELLED', 'the client closed')),
    );
  }

  onRequest(request: Request): void {
    const { responder, session, redialer } = this.link;
    redialer.resetBackoff();
    responder.accept(session.callee, request);
  }

  onPong(): void {
    this.link.redialer.resetBackoff();
  }

  acceptsReply(xid: number, status: number): boolean {
    this.link.redialer.resetBackoff();
    return status !== CLOSING || !this.link.serverClosing(xid);
  }

  onOtherPdu(tag: number, region: Region, start: number, end: number): void {
    const kind = pdu.kindOf(tag);
    const first = region.words[(start >> 2) + pdu.Word.FIRST];
    const body = start + pdu.Size.HEADER;
    if (kind === pdu.Kind.GOODBYE)
      return this.onGoodbye(region, body, end, pdu.flagsOf(tag) & pdu.EXACT ? first : undefined);
    // A classic server takes a HELLO's tag for an xid, and sends it back.
    if (kind === pdu.Kind.HELLO && !this.welcomed)
      throw new ProtocolError("it looks like the classic dialect, which needs dialect: 'classic'");
    if (kind !== pdu.Kind.WELCOME || this.welcomed)
      throw new ProtocolError(`a server may not send a PDU of kind ${kind} here`);
    const version: pdu.Version = tag >>> 16;
    if (first !== pdu.MAGIC || version < pdu.Version.OLDEST || version > pdu.Version.NEWEST)
      throw new ProtocolError('its WELCOME is of another version');
    this.onWelcome(version, region, body, end);
  }

  private onWelcome(version: pdu.Version, region: Region, start: number, end: number): void {
    const { link } = this;
    const {
      secret,
      instance,
      leaseMs,
      creditBytes,
      maxFrameBytes,
      mounted,
      store,
      stateful = [],
      memberProof = NO_SECRET,
    } = Welcome.decode(region, start, end);
    if (secret.length === 0 || secret.length > 256 || instance.length > 256)
      throw new ProtocolError('a bad WELCOME');
    if (this.acceptsProof?.(memberProof) === false)
      throw new ProtocolError('it has not proved that it is a member of the cluster');
    if (this.secret !== NO_SECRET && String(secret) !== String(this.secret)) {
      throw new ProtocolError('it welcomed another client session than the one to resume');
    }
    if (this.secret === NO_SECRET) link.server.useIdPrefixes(prefixesOf(link.callIds.seed, secret));
    this.secret = secret;
    this.instance = instance;
    this.welcomed = true;
    this.leaseMs = leaseMs;
    this.leaseExpiry.clear();
    this.reader!.serve(link.session, link.limits.maxFrameBytes, version);
    link.caller.relyOnPings();
    link.caller.setMountedObjects(mounted ?? []);
    link.store = store !== undefined && this.resends ? { id: store, objectHashes: stateful } : undefined;
    if (link.observer === undefined) link.caller.setStore(link.store, link.callIds);
    const pingIntervalMs = pingIntervalOf(link.settings.pingIntervalMs, leaseMs);
    link.redialer.connection!.limitMessages?.(messageBytesFor(pingIntervalMs));
    this.schedulePing(pingIntervalMs, 0);
    link.ready({
      maxFrameBytes,
      createWriter: (outbox) => new NativeWriter(outbox, Math.max(creditBytes, 1), maxFrameBytes, version),
    });
    this.askForProgress();
  }

  /**
   * Requests that arrive are progress, even if their handlers take long. A PONG behind them shows that they have. It is
   * asked for only after new requests, so a reply that breaks every connection does not keep the back-off short.
   */
  private askForProgress(): void {
    const { redialer, caller, session } = this.link;
    if (!redialer.isBackingOff || caller.outstanding === 0 || caller.issued === this.issuedWhenAsked) return;
    this.issuedWhenAsked = caller.issued;
    session.ping();
  }

  private onGoodbye(region: Region, start: number, end: number, lastReceived: number | undefined): void {
    const { link } = this;
    const goodbye = Goodbye.decode(region, start, end);
    const { detail } = goodbye;
    const code = goodbye.code as RpcErrorCode;
    const forgotten = code === 'SERVER_RESTARTED' || code === 'SESSION_EXPIRED';
    if (forgotten || this.welcomed) {
      this.secret = NO_SECRET;
      const awaitsNextServer = code === 'UNAVAILABLE' && link.settings.outlastsShutdown;
      link.endSession(code, detail, forgotten || awaitsNextServer, lastReceived);
    }
    if (forgotten) link.redialer.resetBackoff();
    if (forgotten || code === 'UNAVAILABLE') link.redialer.drop(new Error(detail));
    else link.rejected(refusal(code, detail));
  }

  /** No deadline ends a stream or a callback, so without this they would wait for ever for a server that is gone. */
  private onLeaseExpired(): void {
    const { link } = this;
    const { exports, imports } = link.server;
    if (this.secret === NO_SECRET || exports.size + imports.size === 0) return;
    const detail = `there has been no connection for longer than the lease of ${this.leaseMs} ms`;
    this.secret = NO_SECRET;
    link.endSession('SESSION_EXPIRED', detail, true);
    link.redialer.drop(new Error(detail));
  }

  /** Pings keep the lease, and find a peer that is gone without a word. Silence is counted in intervals, as on the server. */
  protected schedulePing(intervalMs: number, silentIntervals: number): void {
    const { link } = this;
    this.heartbeat = link.clock.after(intervalMs, () => {
      const silent = this.reader!.heard ? 0 : silentIntervals + 1;
      this.reader!.heard = false;
      if (silent >= SILENT_INTERVALS) {
        return link.redialer.drop(
          new Error(`the server answered no ping for ${Math.round(silent * intervalMs)} ms`),
        );
      }
      link.session.ping();
      this.schedulePing(intervalMs, silent);
    });
  }
}
