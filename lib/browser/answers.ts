import { writeFailure, writeThrown } from '../codec/flat/format.js';
import { flatCodecOf } from '../codec/flat/payload.js';
import { decodePayload } from '../codec/format.js';
import type { Region } from '../codec/region.js';
import { failureFrom, ReferenceFault } from '../codec/value-error.js';
import { PAYLOAD_START, Writer } from '../codec/writer.js';
import { quote, RpcError } from '../contract/errors.js';
import type { CallContext } from '../contract/service.js';
import { type AbortCode, REASONS } from '../dispatch/context.js';
import { objectionTo } from '../dispatch/directory.js';
import { isThenable } from '../dispatch/handler.js';
import { KEEPER_ID } from '../dispatch/objects/contracts.js';
import { Verdict } from '../dispatch/verdict.js';
import type { Timer } from '../protocol/clock.js';
import { ProtocolError } from '../protocol/framing.js';
import { Extras, type ExtrasValue } from '../protocol/native/bodies.js';
import * as pdu from '../protocol/native/pdu.js';
import { Flag } from '../protocol/outgoing-call.js';
import { isAfter } from '../protocol/reply-window.js';
import type { Link } from './link.js';
import { Parcel } from './parcel.js';
import { type Pdu, tag } from './pdus.js';
import type { Offer } from './references.js';
import type { Session } from './session.js';

/** A call of the server's, from its arrival until it is acknowledged. */
interface Entry {
  readonly xid: number;
  /** Of a handler that takes a context. */
  controller?: AbortController;
  timer?: Timer;
  reply?: Pdu;
  /** The last ACK that listed it. */
  listedIn?: number;
}

/** Writes the payload of a reply, and returns its status. */
type Write = (writer: Writer, parcel: Parcel) => number;

type Implementation = Record<string, (...args: unknown[]) => unknown>;

/** The answering half of a client session: it lets each call through once, and keeps its reply until acknowledged. */
export class Answers {
  /** By xid, oldest first. */
  private readonly window = new Map<number, Entry>();
  private readonly running = new Set<Entry>();
  /** Tells its calls from those of other client sessions. */
  private instance!: string;
  /** The last xid that was taken, but counted on past the wrap. */
  private lastOrder = 0;
  private acks = 0;

  constructor(
    private readonly session: Session,
    private readonly link: Link,
  ) {
    this.endSession();
  }

  onCall(frame: Region, flags: number, xid: number, watermark: number): void {
    const known = this.window.get(xid);
    if (known) return known.reply && this.link.send(known.reply);
    // The server has acknowledged this one, so it waits for no reply.
    if (!isAfter(xid, this.lastOrder)) return;
    this.lastOrder += (xid - this.lastOrder) | 0;
    for (const entry of this.window.values()) {
      if (isAfter(entry.xid, watermark) || !isAfter(xid, watermark)) break;
      this.settle(entry);
    }
    if (this.window.size > 2 * this.session.limits.maxCallsInFlight + 100_000)
      throw new ProtocolError('the server acknowledges no replies');
    this.run({ xid }, frame, flags);
  }

  onAck({ words }: Region, flags: number, count: number): void {
    const list = words.subarray(pdu.Size.HEADER / 4, pdu.Size.HEADER / 4 + count);
    if (list.length !== count) throw new ProtocolError('an ACK is shorter than its list');
    for (const xid of list) if (this.window.has(xid)) this.window.get(xid)!.listedIn = this.acks;
    if (flags & pdu.MORE) return;
    for (const entry of this.window.values()) if (entry.listedIn !== this.acks) this.settle(entry);
    this.acks++;
  }

  onCancel(flags: number, xid: number): void {
    const entry = this.window.get(xid);
    if (entry && !entry.reply) abort(entry, flags & pdu.EXPIRED ? 'TIMEOUT' : 'CANCELLED');
  }

  /** See `Callee.replayAll`. */
  replayAll(): void {
    for (const entry of this.window.values()) if (entry.reply) this.link.send(entry.reply);
  }

  endSession(): void {
    for (const entry of this.window.values()) this.settle(entry);
    this.lastOrder = 0;
    this.instance = this.session.clock.random().toString(16).slice(2);
  }

  private run(entry: Entry, frame: Region, flags: number): void {
    const { session, running } = this;
    const { limits } = session;
    const { length } = frame.bytes;
    const end = length - pdu.checkExtras(frame.words[pdu.Word.EXTRAS] ?? 0, length - pdu.Size.CALL_HEADER);
    const received = new Parcel(session, []);
    let releasesAtStart: number[] | undefined;

    const answer = (write: Write): void => {
      const succeeded = this.reply(entry, received, write);
      // The caller takes the call for failed, so nobody would release these. One that the handler may have released
      // itself is left to the collector, because a second release could break another holder.
      if (!succeeded)
        received.taken.forEach(
          (held, at) => held.releases === (releasesAtStart?.[at] ?? held.releases) && held.release(),
        );
    };
    const threw = (thrown: unknown): void =>
      answer((writer) =>
        thrown instanceof Verdict
          ? writeFailure(writer, thrown.failure!)
          : releasesAtStart
            ? writeThrown(writer, thrown, false)
            : writeFailure(writer, failureFrom(thrown, 'BAD_ARGUMENTS', 'not-executed')),
      );

    this.window.set(entry.xid, entry);
    running.add(entry);
    try {
      const extras = Extras.decode(frame, end, length);
      const { method = '', metadata = {} } = extras;
      received.open(extras);
      if (flags & Flag.ABANDONED) throw new ReferenceFault('CANCELLED', REASONS.CANCELLED);
      if (running.size > limits.maxCallsInFlight) {
        const detail = `this client session has reached the limit maxCallsInFlight (${limits.maxCallsInFlight})`;
        throw new ReferenceFault('OVERLOADED', detail);
      }
      const { contract, implementation } = this.offerFor(extras);
      const objection = objectionTo(contract, method, extras.signature);
      if (objection) throw new Verdict(objection);
      const codec = flatCodecOf(contract.methods[method]);
      received.errors = contract.errors;
      const args = received.handle(() =>
        decodePayload(codec.args, frame, pdu.Size.CALL_HEADER, end, limits.maxDepth),
      ) as unknown[];
      if (contract.methods[method].context)
        args.push(this.contextFor(entry, frame.words[pdu.Word.TIMEOUT] >>> 0 || Infinity, metadata));
      const returned = (result: unknown): void =>
        answer((writer, parcel) => {
          parcel.handle(() => codec.result.encode(writer, result));
          return 0;
        });
      received.settle();
      releasesAtStart = received.taken.map((held) => held.releases);
      const result = (implementation as Implementation)[method](...args);
      // A result is encoded before the next handler can change it.
      if (isThenable(result)) Promise.resolve(result).then(returned, threw);
      else returned(result);
    } catch (thrown) {
      received.settle();
      threw(thrown);
    }
  }

  /** It lacks what only a server knows, which reads as `undefined` here too. */
  private contextFor(
    entry: Entry,
    timeoutMs: number,
    metadata: Record<string, string>,
  ): Partial<CallContext> {
    const { session, running } = this;
    const dueAt = session.clock.now() + timeoutMs;
    const abortIfDue = (): void => {
      if (running.has(entry) && dueAt <= session.clock.now()) abort(entry, 'TIMEOUT');
    };
    entry.controller = new AbortController();
    // A browser blurs its clock by up to a millisecond.
    entry.timer = session.clock.after(timeoutMs + 2, abortIfDue);
    return {
      get signal() {
        // A handler that computes without yielding keeps the timer from running.
        abortIfDue();
        return entry.controller!.signal;
      },
      deadline: Date.now() + timeoutMs,
      callId: `${this.instance}-${this.lastOrder}`,
      metadata,
      peer: (session.peer ??= {
        signal: session.life.signal,
        get: (service, name) => session.stubs.get(service, name),
      }),
    };
  }

  private offerFor({ target, object = '', service = '' }: ExtrasValue): Offer {
    const { named, exports, keeper } = this.session;
    const offer =
      target === undefined ? named.get(object) : target === KEEPER_ID ? keeper : exports.get(target)?.offer;
    if (!offer) {
      if (target) throw new ReferenceFault('OBJECT_GONE', 'the reference has been released or unbound');
      const code = object === service ? 'UNKNOWN_METHOD' : 'OBJECT_GONE';
      throw new ReferenceFault(code, `nothing is bound under the name ${quote(object)}`);
    }
    if (target === undefined && offer.contract.name !== service)
      throw new ReferenceFault(
        'CONTRACT_MISMATCH',
        `${quote(object)} is a ${quote(offer.contract.name)}, not a ${quote(service)}`,
      );
    return offer;
  }

  /** Returns whether it has a result. */
  private reply(entry: Entry, received: Parcel, write: Write): boolean {
    const { session } = this;
    const { maxFrameBytes } = session.terms!;
    const writer = Writer.borrow(session.limits);
    const parcel = new Parcel(session, received.errors, received.thread, () => abort(entry, 'CANCELLED'));
    let status: number;
    let extrasBytes: number;
    try {
      status = write(writer, parcel);
      extrasBytes = parcel.finish(writer);
      if (pdu.Size.HEADER + writer.end - PAYLOAD_START > maxFrameBytes)
        throw new ReferenceFault(
          'TOO_LARGE',
          `the reply is larger than the receiver's limit maxFrameBytes (${maxFrameBytes})`,
        );
    } catch (thrown) {
      parcel.settle();
      status = writeFailure(writer, failureFrom(thrown, 'BAD_REPLY', 'executed'));
      extrasBytes = parcel.finish(writer, { names: [] });
    }
    entry.reply = [
      [tag(pdu.Kind.REPLY, 0, status), entry.xid, extrasBytes],
      writer.region.bytes.slice(PAYLOAD_START, writer.end),
    ];
    entry.timer?.cancel();
    writer.giveBack();
    const isWanted = this.running.delete(entry);
    if (isWanted) this.link.send(entry.reply);
    parcel.settle(isWanted ? received.thread : 0);
    return status >= 0;
  }

  private settle(entry: Entry): void {
    this.window.delete(entry.xid);
    entry.timer?.cancel();
    if (this.running.delete(entry)) abort(entry, 'CANCELLED');
  }
}

function abort({ controller }: Entry, code: AbortCode): void {
  controller?.abort(new RpcError(code, 'executed', REASONS[code]));
}
