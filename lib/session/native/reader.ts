import type { Region } from '../../codec/region.js';
import { CANCELLED_IN_QUEUE } from '../failures.js';
import { FrameReader, ProtocolError } from '../framing.js';
import { Intake, Reply, Request } from '../messages.js';
import { Flag } from '../outgoing-call.js';
import type { Session } from '../session.js';
import { nativeFormat } from './format.js';
import * as pdu from './pdu.js';

/** What differs between the two ends of a native connection. */
export interface NativeListener {
  /** A request that is no duplicate. It must be begun or refused on the session's callee. */
  onRequest(request: Request, methodId: number): void;
  /** A reply has come. False keeps it from its call. */
  acceptsReply?(xid: number, status: number): boolean;
  onPong?(): void;
  /** A PDU that is not the session's: a declaration, a goodbye, or any that comes before the handshake is over. */
  onOtherPdu(tag: number, region: Region, start: number, end: number): void;
}

/** Reads the PDUs of one native connection, on either end, and hands them to its session. */
export class NativeReader extends FrameReader {
  private session: Session | undefined = undefined;
  private stopped = false;
  private peerNumbersCalls = false;
  /** The number of the next CALL, unless a NUMBER says otherwise. */
  private impliedNumber = 1;
  private readonly request = new Request(nativeFormat);
  private readonly reply = new Reply();

  constructor(
    private readonly listener: NativeListener,
    maxBytes: number,
  ) {
    super(pdu.Size.HEADER, maxBytes, true);
  }

  /**
   * The handshake is over.
   * @param maxFrameBytes This end's option of that name.
   */
  serve(session: Session, maxFrameBytes: number, version: pdu.Version): void {
    this.peerNumbersCalls = version >= pdu.Version.CALL_IDS;
    this.maxBytes = maxFrameBytes;
    this.maxIsOption = true;
    this.session = session;
  }

  /** Hands over nothing more, also of the bytes that it is in the middle of. */
  stop(): void {
    this.session = undefined;
    this.stopped = true;
  }

  onFrame(region: Region, start: number, end: number): boolean {
    const { session } = this;
    const tag = pdu.tagOf(region, start, end);
    const kind = pdu.kindOf(tag);
    if (session === undefined) this.listener.onOtherPdu(tag, region, start, end);
    else if (kind === pdu.Kind.CALL) this.onCall(session, tag, region, start, end);
    else if (kind === pdu.Kind.REPLY) this.onReply(session, tag, region, start, end);
    else if (kind === pdu.Kind.NUMBER && this.peerNumbersCalls)
      this.impliedNumber = callNumberIn(region, start);
    else this.onControl(session, tag, region, start, end);
    return !this.stopped;
  }

  protected isRequest({ words }: Region): boolean {
    return this.session !== undefined && pdu.kindOf(words[pdu.Word.TAG]) === pdu.Kind.CALL;
  }

  private onCall({ callee }: Session, tag: number, region: Region, start: number, end: number): void {
    const { request } = this;
    const { words } = region;
    const word = start >> 2;
    const payload = start + pdu.Size.CALL_HEADER;
    if (payload > end) throw new ProtocolError('a CALL is shorter than its header');
    const xid = words[word + pdu.Word.XID];
    const callNumber = this.impliedNumber++;
    if (!callee.receiveRequest(xid, words[word + pdu.Word.WATERMARK])) return;
    request.xid = xid;
    request.callNumber = this.peerNumbersCalls ? callNumber : callee.requestsTaken;
    request.flags = pdu.flagsOf(tag);
    request.hash = words[word + pdu.Word.HASH];
    request.thread = words[word + pdu.Word.THREAD];
    request.timeoutMs = words[word + pdu.Word.TIMEOUT] >>> 0;
    request.intake = this.intake;
    request.extrasBytes =
      this.intake === Intake.DISCARDED ? 0 : checkExtras(words[word + pdu.Word.EXTRAS], end - payload);
    request.region = region;
    request.start = payload;
    request.end = end;
    if (request.flags & Flag.ABANDONED) callee.refuse(xid, CANCELLED_IN_QUEUE);
    else this.listener.onRequest(request, pdu.methodIdOf(tag));
    request.clear();
  }

  private onReply(session: Session, tag: number, region: Region, start: number, end: number): void {
    const { reply } = this;
    const word = start >> 2;
    const xid = region.words[word + pdu.Word.XID];
    const payload = start + pdu.Size.HEADER;
    const extrasBytes = checkExtras(region.words[word + pdu.Word.REPLY_EXTRAS], end - payload);
    const status = pdu.statusOf(tag);
    assertHasCalled(session);
    if (this.listener.acceptsReply?.(xid, status) === false) return;
    session.caller.receive(xid, reply.set(status, region, payload, end, extrasBytes));
    reply.clear();
  }

  private onControl(session: Session, tag: number, region: Region, start: number, end: number): void {
    const { callee } = session;
    const flags = pdu.flagsOf(tag);
    const first = region.words[(start >> 2) + pdu.Word.FIRST];
    switch (pdu.kindOf(tag)) {
      case pdu.Kind.ACK: {
        const list = (start + pdu.Size.HEADER) >> 2;
        if (first < 0 || first > (end >> 2) - list)
          throw new ProtocolError('an ACK is shorter than its list');
        return callee.acknowledgeAllBut(region.words.subarray(list, list + first), (flags & pdu.MORE) !== 0);
      }
      case pdu.Kind.CANCEL:
        return callee.cancel(first, flags & pdu.EXPIRED ? 'TIMEOUT' : 'CANCELLED');
      case pdu.Kind.PING:
        return session.answerPing((flags & pdu.PROBE) !== 0);
      case pdu.Kind.PONG:
        assertHasCalled(session);
        this.listener.onPong?.();
        if (flags & pdu.PROBE) session.caller.probeAnswered(first >>> 0);
        return;
      default:
        return this.listener.onOtherPdu(tag, region, start, end);
    }
  }
}

/** Of a NUMBER or a SETTLED. */
export function callNumberIn({ words }: Region, start: number): number {
  const word = start >> 2;
  const high = words[word + pdu.Word.SECOND] >>> 0;
  if (high >= 2 ** 21) throw new ProtocolError("a call's number is not under 2^53");
  return high * 2 ** 32 + (words[word + pdu.Word.FIRST] >>> 0);
}

function assertHasCalled(session: Session): void {
  if (!session.hasCalled) throw new ProtocolError('it answers a peer that has not called it');
}

function checkExtras(extrasBytes: number, bodyBytes: number): number {
  if (extrasBytes < 0 || extrasBytes > bodyBytes)
    throw new ProtocolError('the extras of a PDU are larger than it');
  return extrasBytes;
}
