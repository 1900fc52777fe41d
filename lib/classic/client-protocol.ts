import { CLOSING_PAYLOAD, failureOf, Status } from './marshal/format.js';
import type { Region } from '../codec/region.js';
import {
  At,
  BIND_XID,
  bindRequest,
  classicDialect,
  MAX_PDU_BYTES,
  newNonce,
  isNativeGoodbye,
} from './pdu.js';
import {
  ClassicRequestWriter,
  FIRST_XID,
  GENERATION_XIDS,
  generationOf,
  MILESTONE_XIDS,
  placeOf,
} from './request-writer.js';
import { Alarm } from '../session/clock.js';
import { FrameDecoder, type FrameSink, ProtocolError } from '../session/framing.js';
import { Reply } from '../session/messages.js';
import type { ClientProtocol, Link } from '../client/link.js';

// A C++ server queues 600 requests. It holds the next one back, and looks at it again only when more bytes come.
const CROWD_CALLS = 512;
const NUDGE_MS = 250;

function saysClosing({ bytes }: Region, start: number, end: number): boolean {
  return (
    end - start === CLOSING_PAYLOAD.length && CLOSING_PAYLOAD.every((byte, at) => bytes[start + at] === byte)
  );
}

/** The client's side of the classic dialect: it binds, and binds anew when the server has forgotten it. */
export class ClassicClientProtocol implements ClientProtocol, FrameSink {
  readonly dialect = classicDialect;
  readonly firstXid: number;
  private readonly reply = new Reply();
  private writer: ClassicRequestWriter;
  /** The bind that awaits its reply. */
  private pending: { readonly generation: number; readonly clientNonce: number; isResent?: true } | undefined;
  private bound = false;
  /** The connection is ready only once a bind has been answered on it. */
  private awaitsProof = false;
  /** The last xid that an earlier connection carried. Later ones have gone to this server alone. */
  private lastXidBefore = 0;
  private readonly nudge: Alarm;

  constructor(
    private readonly link: Link,
    private readonly randomBytes: (size: number) => Uint8Array,
  ) {
    this.firstXid = link.settings.firstXid ?? FIRST_XID;
    this.writer = this.createWriter();
    this.nudge = new Alarm(link.clock, () => this.repeatBind());
  }

  createReader(): FrameDecoder {
    return new FrameDecoder(this, At.PAYLOAD, MAX_PDU_BYTES, false);
  }

  greet(): void {
    this.lastXidBefore = this.writer.lastXid;
    // A proxy accepts for a server that is gone, and a client that has others needs to know.
    this.awaitsProof = this.bound && this.link.settings.confirmsReconnection === true;
    if (this.bound && !this.awaitsProof) this.ready();
    if (this.pending !== undefined) {
      this.pending.isResent = true;
      this.sendBind(this.pending.clientNonce);
    } else if (!this.bound) {
      this.bind(generationOf(this.firstXid));
    } else if (this.awaitsProof) {
      this.sendBind(this.writer.bindings[generationOf(this.writer.lastXid + 1)]!.clientNonce);
    }
  }

  disconnected(): void {
    this.nudge.clear();
    if (!this.link.settings.retransmit) this.forget();
  }

  private atMilestone(xid: number): void {
    if (placeOf(xid) >= GENERATION_XIDS - MILESTONE_XIDS) this.bind(generationOf(xid + MILESTONE_XIDS));
    // The reply to a call that old could not be told from that to a new one.
    if (placeOf(xid) % (GENERATION_XIDS / 4) !== 0) return;
    const detail = `it was outstanding for ${GENERATION_XIDS / 2} calls, which the classic dialect's xids cannot span`;
    this.link.caller.abandonOlderThan(GENERATION_XIDS / 2, 'SESSION_EXPIRED', detail);
  }

  onFrame(region: Region, start: number, end: number): boolean {
    const { link, writer } = this;
    const wireXid = region.view.getInt32(start + At.XID);
    const status = region.view.getInt32(start + At.STATUS);
    const payload = start + At.PAYLOAD;
    if (wireXid === BIND_XID) return this.onBound(status, region, payload, end);
    if (!this.bound && isNativeGoodbye(region, start))
      throw new ProtocolError('it looks like the native dialect, and this client speaks the classic one');
    if (!this.bound || wireXid < FIRST_XID || wireXid - FIRST_XID >= GENERATION_XIDS) return true;
    link.redialer.resetBackoff();
    if (status === Status.OLD_SERVER) return this.onForgotten();
    if (link.caller.outstanding >= CROWD_CALLS) this.nudge.fireWithin(NUDGE_MS);
    const xid = writer.xidOf(wireXid);
    if (status === Status.REFUSED && saysClosing(region, payload, end) && link.serverClosing(xid))
      return true;
    link.caller.receive(xid, this.reply.set(status, region, payload, end, 0));
    this.reply.clear();
    return true;
  }

  private createWriter(): ClassicRequestWriter {
    return new ClassicRequestWriter(this.firstXid, (xid) => this.atMilestone(xid));
  }

  private ready(): void {
    this.link.ready({
      maxFrameBytes: MAX_PDU_BYTES,
      createWriter: (outbox) => this.writer.writingTo(outbox),
    });
  }

  private sendBind(clientNonce: number): void {
    this.link.redialer.connection?.write([bindRequest(clientNonce)]);
  }

  private bind(generation: number): void {
    const clientNonce = this.link.settings.retransmit ? newNonce(this.randomBytes) : 0;
    this.pending = { generation, clientNonce };
    this.writer.bindings[generation] = undefined;
    this.sendBind(clientNonce);
  }

  /** Puts harmless bytes behind a burst, whose last request a C++ server might otherwise never start. */
  private repeatBind(): void {
    const { writer } = this;
    const binding = writer.bindings[generationOf(writer.lastXid)];
    // Its reply must not be taken for that to the next generation's bind.
    const bindsSoon = placeOf(writer.lastXid) >= GENERATION_XIDS - 2 * MILESTONE_XIDS;
    if (binding !== undefined && !bindsSoon && this.link.caller.outstanding > 0)
      this.sendBind(binding.clientNonce);
  }

  private onBound(status: number, region: Region, start: number, end: number): boolean {
    const { pending, link } = this;
    if (this.awaitsProof) {
      this.awaitsProof = false;
      this.ready();
    }
    if (pending === undefined) return true;
    // Its first reply was lost, and the server has not kept it. A bind under another nonce is as good.
    if (status === Status.FORGOTTEN && pending.isResent) {
      this.bind(pending.generation);
      return true;
    }
    if (status < 0) {
      const failure = failureOf(status);
      this.pending = undefined;
      if (this.bound) this.endSession(failure.detail, undefined);
      // Only a server that is shutting down refuses a bind so.
      if (status === Status.REFUSED && link.settings.outlastsShutdown)
        link.redialer.drop(new Error(failure.detail));
      else link.rejected({ ...failure, outcome: 'not-executed', detail: `bind failed: ${failure.detail}` });
      return false;
    }
    if (end - start !== 4) throw new ProtocolError('its reply to bind is not a nonce');
    this.pending = undefined;
    this.writer.bindings[pending.generation] = {
      clientNonce: pending.clientNonce,
      serverNonce: region.view.getInt32(start),
    };
    if (this.bound) return true;
    this.bound = true;
    this.ready();
    return true;
  }

  private onForgotten(): boolean {
    const { link, writer } = this;
    const { detail } = failureOf(Status.OLD_SERVER);
    // Between generations, the server may have forgotten one binding and be running the calls of the other.
    const oneBinding = generationOf(link.caller.watermark + 1) === generationOf(writer.lastXid);
    this.endSession(detail, oneBinding ? this.lastXidBefore : undefined);
    // The xids start again, so no reply that is still on its way may be read.
    link.redialer.drop(new Error(detail));
    return false;
  }

  private endSession(detail: string, lastReceived: number | undefined): void {
    this.forget();
    this.link.endSession('SERVER_RESTARTED', detail, true, lastReceived);
  }

  private forget(): void {
    this.bound = false;
    this.pending = undefined;
    this.writer = this.createWriter();
  }
}
