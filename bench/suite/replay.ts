/**
 * A load generator. It writes requests that it has prepared and compares each reply with the one that it expects, so
 * it has no promises and no codec, and leaves the machine to the server.
 */
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { performance } from 'node:perf_hooks';
import { flatCodecOf } from '../../lib/codec/flat/payload.js';
import type { PayloadCodec } from '../../lib/codec/format.js';
import { copy, EMPTY_REGION, Region } from '../../lib/codec/region.js';
import { PAYLOAD_START, Writer } from '../../lib/codec/writer.js';
import { method, service } from '../../lib/contract/service.js';
import { describe } from '../../lib/contract/signature.js';
import { t } from '../../lib/contract/types.js';
import { FrameDecoder, type FrameSink } from '../../lib/session/framing.js';
import { Declaration, Hello } from '../../lib/session/native/bodies.js';
import * as pdu from '../../lib/session/native/pdu.js';
import type { ByteSink } from '../../lib/session/outbox.js';
import type { Load, Run } from './loads.js';
import { contractWith } from './peers/shardrpc-contract.js';

const Bench = contractWith({ method, service, t });
const LIMITS = { maxFrameBytes: 1 << 20, maxDepth: 8 };
/** How many requests are prepared. A power of two, and well over those in flight. */
const SLOTS = 4096;
// As a client's, so that the server keeps a deadline for each call.
const TIMEOUT_MS = 120_000;

/** Calls of one method, whose arguments and results are all of one size. */
export interface Script {
  readonly method: 'inc' | 'compute';
  readonly calls: readonly { readonly args: readonly number[]; readonly result: number }[];
}

function payloadOf(codec: PayloadCodec, value: unknown): Region {
  const writer = Writer.borrow(LIMITS);
  codec.encode(writer, value);
  const payload = new Region(writer.region.bytes.slice(PAYLOAD_START, writer.end));
  writer.giveBack();
  return payload;
}

/** One connection, for one run. An xid has the slot of its low bits. */
class Replayer implements FrameSink {
  private readonly socket: Socket;
  private readonly sink: ByteSink;
  private readonly requests: Region;
  private readonly requestBytes: number;
  private readonly replies: Region[];
  private readonly isAnswered = new Uint8Array(SLOTS);
  private sent = 0;
  private answered = 0;
  private watermark = 0;
  private isWelcomed = false;
  private isOver = false;

  constructor(
    private readonly script: Script,
    private readonly inFlight: number,
    port: number,
  ) {
    const { args, result } = flatCodecOf(Bench.methods[script.method]);
    const payloads = script.calls.map((call) => payloadOf(args, call.args));
    const replies = script.calls.map((call) => payloadOf(result, call.result));
    this.replies = Array.from({ length: SLOTS }, (_, slot) => replies[slot % replies.length]);
    this.requestBytes = pdu.Size.CALL_HEADER + payloads[0].bytes.length;
    this.requests = new Region(new Uint8Array(SLOTS * this.requestBytes));
    for (let slot = 0, at = 0; slot < SLOTS; slot++, at += this.requestBytes) {
      const payload = payloads[slot % payloads.length];
      pdu.writeHeader(this.requests, at, this.requestBytes, pdu.Kind.CALL, 0, 0, 0, 0);
      this.requests.words[(at >> 2) + pdu.Word.TIMEOUT] = TIMEOUT_MS;
      copy(payload, 0, payload.bytes.length, this.requests, at + pdu.Size.CALL_HEADER);
    }

    const decoder = new FrameDecoder(this, pdu.Size.HEADER, LIMITS.maxFrameBytes, true);
    const input = new Region(new Uint8Array(256 * 1024));
    const callback = (size: number): boolean => {
      decoder.push(input, 0, size);
      this.refill();
      return true;
    };
    const socket = (this.socket = connect({
      port,
      host: '127.0.0.1',
      noDelay: true,
      onread: { buffer: input.bytes, callback },
    }));
    this.sink = {
      unsentBytes: 0,
      write: (chunks) => (chunks.forEach((chunk) => socket.write(chunk)), false),
    };
  }

  async run(durationMs: number): Promise<Run> {
    const header = {
      kind: pdu.Kind.HELLO,
      short: pdu.Version.NEWEST,
      first: pdu.MAGIC,
      second: pdu.Version.OLDEST,
    };
    const hello = { secret: EMPTY_REGION.bytes, instance: '', attempt: 1, firstXid: 1, retransmit: true };
    pdu.writePdu(this.sink, header, Hello.encode({ ...hello, ...LIMITS, idSeed: randomBytes(16) }));
    const began = performance.now();
    setTimeout(() => (this.isOver = true), durationMs);
    await once(this.socket, 'close');
    if (!this.isOver || this.answered < this.sent) throw new Error('The server closed the connection');
    return { calls: this.answered, seconds: (performance.now() - began) / 1000, latenciesMs: [] };
  }

  onFrame(region: Region, start: number, end: number): boolean {
    const tag = pdu.tagOf(region, start, end);
    if (pdu.kindOf(tag) === pdu.Kind.WELCOME) this.declare();
    if (pdu.kindOf(tag) !== pdu.Kind.REPLY) return true;
    const { words } = region;
    const xid = words[(start >> 2) + pdu.Word.XID];
    const expected = this.replies[xid & (SLOTS - 1)].words;
    const first = (start + pdu.Size.HEADER) >> 2;
    let isRight = pdu.statusOf(tag) === 0 && (end >> 2) - first === expected.length;
    for (let at = 0; at < expected.length; at++) isRight &&= words[first + at] === expected[at];
    if (!isRight) this.socket.destroy(new Error(`Call ${xid} got a wrong reply`));
    this.answered++;
    this.isAnswered[xid & (SLOTS - 1)] = 1;
    while (this.isAnswered[(this.watermark + 1) & (SLOTS - 1)] === 1)
      this.isAnswered[++this.watermark & (SLOTS - 1)] = 0;
    return isRight;
  }

  private declare(): void {
    const { name } = Bench;
    const { method } = this.script;
    const signature = describe(Bench.methods[method]).json;
    pdu.writePdu(
      this.sink,
      { kind: pdu.Kind.DECLARE },
      Declaration.encode({ object: name, service: name, method, signature }),
    );
    this.isWelcomed = true;
  }

  private refill(): void {
    const { requests, requestBytes, socket } = this;
    if (!this.isWelcomed || !socket.writable) return;
    if (this.isOver) {
      if (this.answered < this.sent) return;
      pdu.writePdu(this.sink, { kind: pdu.Kind.GOODBYE }, EMPTY_REGION);
      return void socket.end();
    }
    const last = Math.min(this.answered + this.inFlight, this.watermark + SLOTS - 1);
    while (this.sent < last) {
      const first = (this.sent + 1) & (SLOTS - 1);
      const end = Math.min(SLOTS, first + last - this.sent);
      for (let slot = first; slot < end; slot++) {
        const word = (slot * requestBytes) >> 2;
        requests.words[word + pdu.Word.XID] = ++this.sent;
        requests.words[word + pdu.Word.WATERMARK] = this.watermark;
      }
      socket.write(requests.bytes.subarray(first * requestBytes, end * requestBytes));
    }
  }
}

export function replayed(script: Script, inFlight: number, port: number): Load {
  return { connections: 0, run: (_apis, durationMs) => new Replayer(script, inFlight, port).run(durationMs) };
}
