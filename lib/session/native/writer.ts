import { align8, EMPTY_REGION, Region } from '../../codec/region.js';
import { type Failure, refusal } from '../../contract/errors.js';
import type { RequestWriter } from '../request-writer.js';
import type { Outbox } from '../outbox.js';
import { type CalledMethod, Flag, type OutgoingCall } from '../outgoing-call.js';
import * as pdu from './pdu.js';

const MAX_TIMEOUT_MS = 0xffffffff;

/** A method remembers only its last table, and one that goes to several servers is looked up in `ids`. */
function newTable(): { methods: number; bytes: number; ids: WeakMap<CalledMethod, number> } {
  return { methods: 0, bytes: 0, ids: new WeakMap() };
}

/** Writes a caller's PDUs on one native connection, and declares each method before its first call there. */
export class NativeWriter implements RequestWriter {
  private table = newTable();
  /** The number that the receiver gives the next CALL, unless a NUMBER says otherwise. */
  private impliedNumber = 1;

  /** @param maxFrameBytes The receiver's limit. */
  constructor(
    private readonly outbox: Outbox,
    readonly creditBytes: number,
    private readonly maxFrameBytes: number,
    private readonly version: pdu.Version,
  ) {}

  refusalOf({ method, flags }: OutgoingCall, payloadBytes: number): Failure | undefined {
    if (flags & Flag.IDEMPOTENCY_KEY && this.version < pdu.Version.CALL_IDS)
      return refusal('BAD_ARGUMENTS', 'it has an idempotencyKey, which the server is too old to honour');
    if (pdu.Size.CALL_HEADER + payloadBytes > this.maxFrameBytes) return this.tooLarge('the request is');
    if (method.declaredIn === this.table || method.declaration === undefined) return undefined;
    const size = pdu.Size.HEADER + method.declaration.bytes.length;
    return size > this.maxFrameBytes ? this.tooLarge("the method's name and signature are") : undefined;
  }

  sendCall(
    call: OutgoingCall,
    source: Region,
    start: number,
    end: number,
    watermark: number,
    timeoutMs: number,
  ): number {
    const { method } = call;
    if (method.declaredIn !== this.table) this.declare(method);
    if (call.callNumber !== this.impliedNumber) this.sendNumber(call.callNumber, pdu.Kind.NUMBER);
    this.impliedNumber = call.callNumber + 1;
    const at = this.outbox.append(pdu.Size.CALL_HEADER, source, start, end);
    const { region } = this.outbox.slab;
    const { words } = region;
    const word = at >> 2;
    const size = pdu.Size.CALL_HEADER + end - start;
    pdu.writeHeader(region, at, size, pdu.Kind.CALL, call.flags & 0xff, method.methodId, call.xid, watermark);
    words[word + pdu.Word.TIMEOUT] = timeoutMs > MAX_TIMEOUT_MS ? 0 : Math.ceil(timeoutMs);
    words[word + pdu.Word.HASH] = call.hash;
    words[word + pdu.Word.THREAD] = call.thread;
    words[word + pdu.Word.EXTRAS] = call.extrasBytes;
    return at + pdu.Size.CALL_HEADER;
  }

  sendCancel(xid: number, expired: boolean): void {
    pdu.sendPdu(this.outbox, { kind: pdu.Kind.CANCEL, flags: expired ? pdu.EXPIRED : 0, first: xid });
  }

  sendAck(calls: readonly OutgoingCall[]): void {
    let next = 0;
    do {
      const count = Math.min(calls.length - next, pdu.XIDS_PER_ACK);
      const list = new Region(new Uint8Array(align8(count * 4)));
      for (let at = 0; at < count; at++) list.words[at] = calls[next++].xid;
      pdu.sendPdu(
        this.outbox,
        { kind: pdu.Kind.ACK, flags: next < calls.length ? pdu.MORE : 0, first: count },
        list,
      );
    } while (next < calls.length);
  }

  sendSettled(callNumber: number): void {
    this.sendNumber(callNumber, pdu.Kind.SETTLED);
  }

  sendWake(): void {
    pdu.sendPdu(this.outbox, { kind: pdu.Kind.WAKE });
  }

  sendPing(isProbe: boolean): void {
    pdu.sendPdu(this.outbox, { kind: pdu.Kind.PING, flags: isProbe ? pdu.PROBE : 0 });
  }

  sendPong(isProbe: boolean, unstartedBytes: number): void {
    const first = Math.min(unstartedBytes, 2 ** 31 - 1);
    pdu.sendPdu(this.outbox, { kind: pdu.Kind.PONG, flags: isProbe ? pdu.PROBE : 0, first });
  }

  /** A client of several servers sends one before most calls, so it allocates nothing. */
  private sendNumber(callNumber: number, kind: pdu.Kind): void {
    if (this.version < pdu.Version.CALL_IDS) return;
    const { outbox } = this;
    const at = outbox.append(pdu.Size.HEADER, EMPTY_REGION, 0, 0);
    const high = (callNumber / 2 ** 32) | 0;
    pdu.writeHeader(outbox.slab.region, at, pdu.Size.HEADER, kind, 0, 0, callNumber | 0, high);
  }

  private declare(method: CalledMethod): void {
    const known = this.table.ids.get(method);
    if (known !== undefined || method.declaration === undefined) {
      method.declaredIn = this.table;
      method.methodId = known ?? pdu.UNDECLARED;
      return;
    }
    const size = method.declaration.bytes.length;
    // Declaring number 0 again empties the receiver's table, so a client may use any number of names.
    if (this.table.bytes + size > pdu.MAX_DECLARED_BYTES) this.table = newTable();
    method.declaredIn = this.table;
    method.methodId = this.table.methods++;
    this.table.bytes += size;
    this.table.ids.set(method, method.methodId);
    pdu.sendPdu(this.outbox, { kind: pdu.Kind.DECLARE, short: method.methodId }, method.declaration);
  }

  private tooLarge(what: string): Failure {
    return refusal(
      'TOO_LARGE',
      `${what} larger than the receiver's limit maxFrameBytes (${this.maxFrameBytes})`,
    );
  }
}
