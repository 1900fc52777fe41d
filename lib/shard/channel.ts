import { MessageChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { platform } from '../codec/platform.js';
import { align8, copy, EMPTY_REGION, Region } from '../codec/region.js';
import type { Clock } from '../session/clock.js';
import * as record from './record.js';
import { ringMemory, RingReader, RingWriter } from './ring.js';

// Holds a full batch of kibibyte calls, and still fits a core's second-level cache.
const RING_BYTES = 512 * 1024;
const ASIDE = -1;
// How long a shard lingers after a wake-up. Its timers and sockets wait for at most twice this.
const LINGER_MS = 2;
const SETTLED = Promise.resolve();

// A cache line each.
const BELLS = [0, 16];
// Beside the poll manager's bell.
const ATTENTION = 1;
const ENTERED = 32;
const TALLY = 48;
const LINGERED = 56;
const VITALS = 60;
const SIGNAL_WORDS = 64;
const SEALED = -1;

/** How the poll manager learns that its bell has rung. */
const enum Attention {
  LISTENING,
  WATCHING,
  BLOCKED,
}

/** One end of a channel, in a form that can be posted to a thread. */
export interface ChannelEnd {
  readonly side: 0 | 1;
  readonly inbound: SharedArrayBuffer;
  readonly outbound: SharedArrayBuffer;
  readonly signals: Int32Array;
  readonly port: MessagePort;
}

export function openChannel(ringBytes = RING_BYTES): [ChannelEnd, ChannelEnd] {
  const [there, back] = [ringMemory(ringBytes), ringMemory(ringBytes)];
  const signals = new Int32Array(new SharedArrayBuffer(SIGNAL_WORDS * 4));
  const { port1, port2 } = new MessageChannel();
  return [
    { side: 0, inbound: back, outbound: there, signals, port: port1 },
    { side: 1, inbound: there, outbound: back, signals, port: port2 },
  ];
}

/**
 * Records in both directions between the poll manager and one shard. A payload too large for a ring goes
 * aside, through a message port, while its header keeps its place in the ring.
 */
export class Channel {
  readonly outbound: RingWriter;
  readonly inbound: RingReader;
  /** Where the payload of the record from `next` is. */
  payload = EMPTY_REGION;
  payloadStart = 0;
  payloadEnd = 0;
  /** The shard's counts of references. */
  readonly tally: Int32Array;
  /** How long the shard has slept on its bell, which its event loop counts as work. */
  readonly lingered: Float64Array;
  /** See `watchdog.ts`. */
  readonly vitals: Int32Array;
  private readonly inlineBytes: number;
  /** Records that found the ring full, in order. */
  private readonly spill: { header: Region; payload: Region }[] = [];
  private spillSent = 0;
  private lastEntered = 0;
  private closed = false;

  constructor(private readonly end: ChannelEnd) {
    this.outbound = new RingWriter(end.outbound);
    this.inbound = new RingReader(end.inbound);
    this.tally = end.signals.subarray(TALLY);
    this.lingered = new Float64Array(end.signals.buffer, LINGERED * 4, 1);
    this.vitals = end.signals.subarray(VITALS);
    this.inlineBytes = this.outbound.region.bytes.length >> 3;
  }

  get hasSpill(): boolean {
    return this.spill.length > 0;
  }

  /** Changes with each wake-up of this end. */
  get rings(): number {
    return Atomics.load(this.end.signals, BELLS[this.end.side]);
  }

  goesAside(payloadBytes: number): boolean {
    return payloadBytes > this.inlineBytes;
  }

  hasRoomFor(payloadBytes: number): boolean {
    return (
      this.spill.length === 0 && this.outbound.hasRoom(record.Size.CALL_HEADER + this.roomFor(payloadBytes))
    );
  }

  /** Copies the payload of a CALL in, and returns where its header goes in `outbound.region`, or -1 if there is no room. */
  put(source: Region, start: number, end: number): number {
    return this.spill.length > 0 ? -1 : this.place(record.Size.CALL_HEADER, source, start, end, false);
  }

  /** Publishes a record at once if there is room, and otherwise from `flushSpill`. It takes a disposable region. */
  send(
    kind: record.Kind,
    ticket: number,
    value: number,
    source = EMPTY_REGION,
    start = 0,
    end = 0,
    extrasBytes = 0,
  ): void {
    let at = this.spill.length > 0 ? -1 : this.place(record.Size.HEADER, source, start, end, true);
    let header = this.outbound.region;
    if (at < 0) {
      at = 0;
      header = new Region(new Uint8Array(record.Size.HEADER));
      const payload = new Region(platform.allocate(end - start), true);
      copy(source, start, end, payload, 0);
      this.spill.push({ header, payload });
    }
    const { words } = header;
    const word = at >> 2;
    words[word + record.Word.TAG] = kind;
    words[word + record.Word.TICKET] = ticket;
    words[word + record.Word.VALUE] = value;
    words[word + record.Word.EXTRAS] = extrasBytes;
    this.outbound.publish();
  }

  flushSpill(): void {
    for (const { spill } = this; spill.length > 0;) {
      const { header, payload } = spill[this.spillSent];
      const at = this.place(record.Size.HEADER, payload, 0, payload.bytes.length, true);
      if (at < 0) return;
      copy(header, record.Word.TAG * 4, record.Size.HEADER, this.outbound.region, at + record.Word.TAG * 4);
      this.outbound.publish();
      if (++this.spillSent === spill.length) spill.length = this.spillSent = 0;
    }
  }

  /** Returns where the next record's header is in `inbound.region`, or -1. */
  next(): number {
    const at = this.inbound.next();
    // This also lets go of a payload that came aside.
    if (this.payload !== this.inbound.region) this.payload = this.inbound.region;
    if (at < 0) return at;
    const { words } = this.inbound.region;
    const size = words[(at >> 2) + record.Word.PAYLOAD_SIZE];
    if (size !== ASIDE) {
      // The payload is last, so the record's size says how long its header is.
      this.payloadStart = at + words[at >> 2] - align8(size);
      this.payloadEnd = this.payloadStart + size;
      return at;
    }
    // It was posted before its header was published, so it is there unless its sender has died since.
    const bytes = receiveMessageOnPort(this.end.port)?.message as Uint8Array | undefined;
    if (bytes === undefined) return this.next();
    this.payload = new Region(new Uint8Array(bytes.buffer), true);
    this.payloadStart = bytes.byteOffset;
    this.payloadEnd = bytes.byteOffset + bytes.length;
    return at;
  }

  /** Has the other end's `listen` task run. */
  wakeOther(): void {
    const { signals, side } = this.end;
    Atomics.add(signals, BELLS[1 - side], 1);
    const attention: Attention =
      side === 0
        ? Attention.LISTENING
        : Atomics.compareExchange(signals, ATTENTION, Attention.BLOCKED, Attention.WATCHING);
    if (attention === Attention.LISTENING) Atomics.notify(signals, BELLS[1 - side]);
    else if (attention === Attention.BLOCKED) Atomics.notify(signals, ATTENTION);
  }

  /** On the poll manager: while true it watches `rings`, and its `listen` task is not run. */
  attend(attentive: boolean): void {
    Atomics.store(this.end.signals, ATTENTION, attentive ? Attention.WATCHING : Attention.LISTENING);
  }

  /** On the poll manager: blocks while `rings` is `seen`. Its `listen` task is not run for the rings until it returns. */
  awaitRing(seen: number, timeoutMs: number): void {
    const { signals } = this.end;
    const before = Atomics.exchange(signals, ATTENTION, Attention.BLOCKED);
    if (this.rings === seen) Atomics.wait(signals, ATTENTION, Attention.BLOCKED, timeoutMs);
    Atomics.store(signals, ATTENTION, before);
  }

  /** Has this end's `listen` task run again, after the event loop has had a turn. */
  wakeSelf(): void {
    const { signals, side } = this.end;
    Atomics.add(signals, BELLS[side], 1);
    Atomics.notify(signals, BELLS[side]);
  }

  /**
   * Runs `task` now, and again after each wake-up. The event loop stays live in between.
   * @param mayLinger Whether the thread has nothing else to wait for. It then sleeps on the bell itself for a
   * moment, which makes the next wake-up one system call instead of four.
   */
  listen(clock: Clock, task: () => void, mayLinger?: () => boolean): void {
    const { signals } = this.end;
    const bell = BELLS[this.end.side];
    let seen = 0;
    let loopDueAt = 0;
    let lingerUntil = 0;
    let wasRung = false;
    const run = (): void => {
      if (this.closed) return;
      const rings = Atomics.load(signals, bell);
      wasRung = rings !== seen;
      seen = rings;
      task();
      if (mayLinger === undefined) sleep();
      else void SETTLED.then(afterJobs);
    };
    // A tick that a promise job asks for comes after all of them, so a handler that awaits nothing has answered.
    const afterJobs = (): void => process.nextTick(linger);
    const linger = (): void => {
      if (!mayLinger!()) return sleep();
      const now = clock.now();
      if (wasRung) lingerUntil = now + LINGER_MS;
      if (now >= lingerUntil) return sleep();
      // The event loop gets its turn, without the cost of going to sleep in it.
      if (now >= loopDueAt) return clock.defer(awake);
      const woken = Atomics.wait(signals, bell, seen, lingerUntil - now) !== 'timed-out';
      this.lingered[0] += clock.now() - now;
      if (woken) run();
      else sleep();
    };
    const sleep = (): void => {
      const wait = Atomics.waitAsync(signals, bell, seen);
      if (wait.async) void wait.value.then(awake);
      else clock.defer(awake);
    };
    const awake = (): void => {
      if (mayLinger !== undefined) loopDueAt = clock.now() + LINGER_MS;
      run();
    };
    awake();
  }

  /** On the shard: claims the right to start call number `sequence`. False once the channel is sealed. */
  enter(sequence: number): boolean {
    const before = this.lastEntered;
    this.lastEntered = sequence;
    return Atomics.compareExchange(this.end.signals, ENTERED, before, sequence) === before;
  }

  /** The number of the last call that the shard started. */
  get entered(): number {
    return Atomics.load(this.end.signals, ENTERED);
  }

  /** As `entered`, and final: a thread that is still dying can start nothing more. */
  seal(): number {
    return Atomics.exchange(this.end.signals, ENTERED, SEALED);
  }

  close(): void {
    this.closed = true;
    this.end.port.close();
    // V8 keeps a waiter, and the memory that it waits on, until it is woken.
    this.wakeSelf();
  }

  /** A payload that goes aside still takes room, so that a full ring holds back those too. */
  private roomFor(payloadBytes: number): number {
    return this.goesAside(payloadBytes) ? this.inlineBytes >> 1 : payloadBytes;
  }

  /** @param transfer The source, if it can be claimed, may move to the other thread. */
  private place(headerBytes: number, source: Region, start: number, end: number, transfer: boolean): number {
    const aside = this.goesAside(end - start);
    const at = this.outbound.reserve(headerBytes + this.roomFor(end - start));
    if (at < 0) return at;
    const { region } = this.outbound;
    region.words[(at >> 2) + record.Word.PAYLOAD_SIZE] = aside ? ASIDE : end - start;
    if (!aside) {
      copy(source, start, end, region, at + headerBytes);
      return at;
    }
    let bytes = source.bytes.subarray(start, end);
    if (!transfer || !source.claim()) {
      const twin = platform.obtain(bytes.length);
      twin.set(bytes);
      bytes = twin.subarray(0, bytes.length);
    }
    this.end.port.postMessage(bytes, [bytes.buffer as ArrayBuffer]);
    return at;
  }
}

/** Calls are numbered with 30 bits, so that no number is `SEALED`. */
export function nextSequence(sequence: number): number {
  return (sequence + 1) & 0x3fffffff;
}

export function sequenceIsAfter(sequence: number, other: number): boolean {
  return (sequence - other) << 2 > 0;
}
