import type { Region } from '../codec/region.js';
import { type Failure, refusal } from '../contract/errors.js';
import type { RequestWriter } from '../session/request-writer.js';
import type { Outbox } from '../session/outbox.js';
import type { OutgoingCall } from '../session/outgoing-call.js';
import { At, BIND_XID, MAX_PDU_BYTES, writeHeader } from './pdu.js';

/**
 * A C++ server's xids are signed and must not wrap. So each 2^30 of the caller's xids are a generation, with a
 * binding of its own, in which the xids on the wire start again. Two generations can have calls outstanding at once.
 */
export const FIRST_XID = BIND_XID + 1;
export const GENERATION_XIDS = 2 ** 30;
const MASK = GENERATION_XIDS - 1;

export const generationOf = (xid: number): number => (xid - FIRST_XID) >>> 30;
/** How many calls of its generation come before it. */
export const placeOf = (xid: number): number => (xid - FIRST_XID) & MASK;

export interface Binding {
  readonly clientNonce: number;
  readonly serverNonce: number;
}

/** The next generation is bound this many calls ahead, ten times what a server lets one client have in flight. */
export const MILESTONE_XIDS = 2 ** 20;

/** Writes a caller's requests for one client session. The dialect has no other PDUs for it. */
export class ClassicRequestWriter implements RequestWriter {
  readonly creditBytes = Infinity;
  /** By generation. */
  readonly bindings: (Binding | undefined)[] = [undefined, undefined, undefined, undefined];
  lastXid: number;
  private outbox!: Outbox;

  /** @param atMilestone Called at the first call and every so many after it, with its xid, before it is written. */
  constructor(
    private readonly firstXid: number,
    private readonly atMilestone: (xid: number) => void,
  ) {
    this.lastXid = (firstXid - 1) | 0;
  }

  /** Unlike a native writer, it serves every connection of its client session. */
  writingTo(outbox: Outbox): this {
    this.outbox = outbox;
    return this;
  }

  /** The most recent of the caller's xids that has this number on the wire. */
  xidOf(wireXid: number): number {
    return (this.lastXid - ((this.lastXid - wireXid) & MASK)) | 0;
  }

  refusalOf(call: OutgoingCall, payloadBytes: number): Failure | undefined {
    if (At.PAYLOAD + payloadBytes > MAX_PDU_BYTES) {
      return refusal(
        'TOO_LARGE',
        `the request is larger than the classic dialect allows (${MAX_PDU_BYTES} bytes)`,
      );
    }
    if (call.extrasBytes > 0)
      return refusal('BAD_ARGUMENTS', 'the classic dialect cannot carry metadata or an idempotencyKey');
    if (this.bindings[generationOf(this.lastXid + 1)] !== undefined) return undefined;
    return refusal('UNAVAILABLE', 'the xids have run out, and the server has not yet answered a new bind');
  }

  /** A request is always sent with its first watermark, because a C++ server aborts on an xid below that. */
  sendCall(call: OutgoingCall, source: Region, start: number, end: number): number {
    const { xid, watermark } = call;
    const { outbox } = this;
    const generation = generationOf(xid);
    const { clientNonce, serverNonce } = this.bindings[generation]!;
    const xidRep = generationOf(watermark) === generation ? placeOf(watermark) + FIRST_XID : BIND_XID;
    if (((xid - this.lastXid) | 0) > 0) {
      this.lastXid = xid;
      if ((placeOf(xid) & (MILESTONE_XIDS - 1)) === 0 || xid === this.firstXid) this.atMilestone(xid);
    }
    const at = outbox.append(At.PAYLOAD, source, start, end);
    const size = At.PAYLOAD + end - start;
    writeHeader(
      outbox.slab.region,
      at,
      size,
      placeOf(xid) + FIRST_XID,
      call.method.proc,
      clientNonce,
      serverNonce,
      xidRep,
    );
    return at + At.PAYLOAD;
  }
}
