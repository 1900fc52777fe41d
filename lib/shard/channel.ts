import { deserialize, serialize } from 'node:v8';
import { MessageChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { platform } from '../codec/platform.js';
import { align8, copy, Region } from '../codec/region.js';
import type { Clock } from '../session/clock.js';
import { type Payload, Reply } from '../session/messages.js';
import type { ControlMessage } from './control.js';
import * as record from './record.js';
import { ringMemory, RingReader, RingWriter } from './ring.js';

// Holds a full batch of kibibyte calls, and still fits a core's second-level cache.
const RING_BYTES = 512 * 1024;
/** In place of a payload's size: it has gone through the message port. */
const BY_PORT = -1;
const NO_PAYLOAD: Payload = new Reply();
// How long an idle shard blocks for more calls after a wake-up. Its timers and sockets wait for at most twice this.
const BLOCK_MS = 2;
/**
 * Each end wakes the other after this many calls or replies, and not only when it has no more, so that the two work on
 * a large batch at the same time. Fewer would not pay for a wake-up.
 */
export const RECORDS_PER_WAKE_UP = 64;
const SETTLED = Promise.resolve();

// The words of a channel's shared signals. Those that different threads write are in different cache lines.
/** By side, a count of its wake-ups, on which it sleeps. */
const WAKE_UPS = [0, 16];
/** 1 while the poll manager polls its count, and need not be woken. */
const POLLING = 1;
const LAST_STARTED = 32;
const REFERENCE_COUNTS = 48;
const BLOCKED_MS = 56;
const VITALS = 60;
const SIGNAL_WORDS = 64;
const SEALED = -1;

/** One end of a channel, in a form that can be posted to a thread. */
export interface ChannelEnd<Port = MessagePort> {
  /** 0 for the poll manager, and 1 for the shard. */
  readonly side: 0 | 1;
  readonly inbound: SharedArrayBuffer;
  readonly outbound: SharedArrayBuffer;
  readonly signals: Int32Array;
  readonly port: Port;
}

/** In place of a message port, when both ends are on one thread. */
export interface LocalPort {
  postMessage(bytes: Uint8Array, transferred: ArrayBuffer[]): void;
  receive(): Uint8Array | undefined;
  close(): void;
}

export function openChannel(ringBytes = RING_BYTES): [ChannelEnd, ChannelEnd] {
  const { port1, port2 } = new MessageChannel();
  return channelOver(port1, port2, ringBytes);
}

export function channelOver<Port>(
  port1: Port,
  port2: Port,
  ringBytes: number,
): [ChannelEnd<Port>, ChannelEnd<Port>] {
  const [there, back] = [ringMemory(ringBytes), ringMemory(ringBytes)];
  const signals = new Int32Array(new SharedArrayBuffer(SIGNAL_WORDS * 4));
  return [
    { side: 0, inbound: back, outbound: there, signals, port: port1 },
    { side: 1, inbound: there, outbound: back, signals, port: port2 },
  ];
}

/**
 * Records in both directions between the poll manager and one shard. A payload too large for a ring goes
 * through a message port, while its header keeps its place in the ring.
 */
export class Channel {
  readonly outbound: RingWriter;
  readonly inbound: RingReader;
  /** The payload of the record from `next`, until the next one. `status` is its VALUE word, as befits a REPLY. */
  readonly body = new Reply();
  /** The shard's. */
  readonly referenceCounts: Int32Array;
  /** How long the shard has blocked in `listen`, which its event loop counts as work. */
  readonly blockedMs: Float64Array;
  /** See `watchdog.ts`. */
  readonly vitals: Int32Array;
  private readonly inlineBytes: number;
  /** Records that found the ring full, in order. */
  private readonly spill: { header: Region; payload: Region }[] = [];
  private spillSent = 0;
  private lastClaimed = 0;
  private closed = false;

  constructor(private readonly end: ChannelEnd<MessagePort | LocalPort>) {
    this.outbound = new RingWriter(end.outbound);
    this.inbound = new RingReader(end.inbound);
    this.referenceCounts = end.signals.subarray(REFERENCE_COUNTS);
    this.blockedMs = new Float64Array(end.signals.buffer, BLOCKED_MS * 4, 1);
    this.vitals = end.signals.subarray(VITALS);
    this.inlineBytes = this.outbound.region.bytes.length >> 3;
  }

  get hasSpill(): boolean {
    return this.spill.length > 0;
  }

  /** Changes with each wake-up of this end. */
  get wakeUps(): number {
    return Atomics.load(this.end.signals, WAKE_UPS[this.end.side]);
  }

  goesByPort(payloadBytes: number): boolean {
    return payloadBytes > this.inlineBytes;
  }

  hasRoomFor(payloadBytes: number): boolean {
    return (
      this.spill.length === 0 && this.outbound.hasRoom(record.Size.CALL_HEADER + this.roomFor(payloadBytes))
    );
  }

  /** Copies the payload of a CALL in, unpublished, and returns where its header goes in `outbound.region`, or -1. */
  tryPutCall({ region, start, end }: Payload): number {
    return this.spill.length > 0 ? -1 : this.place(record.Size.CALL_HEADER, region, start, end, false);
  }

  /** Publishes a record, or if the ring is full spills it until `flushSpill`. It takes a disposable region. */
  send(tag: number, ticket: number, value: number, { region, start, end, extrasBytes } = NO_PAYLOAD): void {
    let at = this.spill.length > 0 ? -1 : this.place(record.Size.HEADER, region, start, end, true);
    let header = this.outbound.region;
    if (at < 0) {
      at = 0;
      header = new Region(new Uint8Array(record.Size.HEADER));
      const payload = new Region(platform.allocate(end - start), true);
      copy(region, start, end, payload, 0);
      this.spill.push({ header, payload });
    }
    const { words } = header;
    const word = at >> 2;
    words[word + record.Word.TAG] = tag;
    words[word + record.Word.TICKET] = ticket;
    words[word + record.Word.VALUE] = value;
    words[word + record.Word.EXTRAS] = extrasBytes;
    this.outbound.publish();
  }

  sendControl(message: ControlMessage): void {
    const bytes = serialize(message);
    this.send(record.Kind.CONTROL, 0, 0, new Reply().set(0, new Region(bytes), 0, bytes.length, 0));
  }

  /** The message of the CONTROL record from `next`. */
  readControl(): ControlMessage {
    const { region, start, end } = this.body;
    // What is deserialised may keep a view of its input, so it gets a copy.
    return deserialize(region.bytes.slice(start, end)) as ControlMessage;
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
    const { body, inbound } = this;
    const at = inbound.next();
    body.region.recycle();
    if (at < 0) {
      body.clear();
      return at;
    }
    const { words } = inbound.region;
    const word = at >> 2;
    const size = words[word + record.Word.PAYLOAD_SIZE];
    const value = words[word + record.Word.VALUE];
    const extrasBytes = words[word + record.Word.EXTRAS];
    if (size !== BY_PORT) {
      // The payload is last, so the record's size says how long its header is.
      const start = at + words[word] - align8(size);
      body.set(value, inbound.region, start, start + size, extrasBytes);
      return at;
    }
    // It was posted before its header was published, so it is there unless its sender has died since.
    const { port } = this.end;
    const bytes =
      'receive' in port ? port.receive() : (receiveMessageOnPort(port)?.message as Uint8Array | undefined);
    if (bytes === undefined) return this.next();
    const region = new Region(new Uint8Array(bytes.buffer), true);
    body.set(value, region, bytes.byteOffset, bytes.byteOffset + bytes.length, extrasBytes);
    return at;
  }

  /** Has the other end's `listen` task run. */
  wakeOther(): void {
    const { signals, side } = this.end;
    Atomics.add(signals, WAKE_UPS[1 - side], 1);
    if (side === 0 || Atomics.load(signals, POLLING) === 0) Atomics.notify(signals, WAKE_UPS[1 - side]);
  }

  /** On the poll manager: while true it watches `wakeUps`, and its `listen` task is not run. */
  setPolling(polling: boolean): void {
    Atomics.store(this.end.signals, POLLING, polling ? 1 : 0);
  }

  /** Has this end's `listen` task run again, after the event loop has had a turn. */
  wakeSelf(): void {
    const { signals, side } = this.end;
    Atomics.add(signals, WAKE_UPS[side], 1);
    Atomics.notify(signals, WAKE_UPS[side]);
  }

  /**
   * Runs `task` now, and again after each wake-up. The event loop stays live in between.
   * @param mayBlock Whether the thread has nothing else to wait for. It then blocks on its count for a
   * moment, which makes the next wake-up one system call instead of four.
   */
  listen(clock: Clock, task: () => void, mayBlock?: () => boolean): void {
    const { signals } = this.end;
    const counter = WAKE_UPS[this.end.side];
    let seen = 0;
    let loopDueAt = 0;
    let blockUntil = 0;
    let wasWoken = false;
    const run = (): void => {
      if (this.closed) return;
      const wakeUps = Atomics.load(signals, counter);
      wasWoken = wakeUps !== seen;
      seen = wakeUps;
      task();
      if (mayBlock === undefined) sleep();
      else void SETTLED.then(afterJobs);
    };
    // A tick that a promise job asks for comes after all of them, so a handler that awaits nothing has answered.
    const afterJobs = (): void => process.nextTick(block);
    const block = (): void => {
      if (!mayBlock!()) return sleep();
      const now = clock.now();
      if (wasWoken) blockUntil = now + BLOCK_MS;
      if (now >= blockUntil) return sleep();
      // The event loop gets its turn, without the cost of going to sleep in it.
      if (now >= loopDueAt) return clock.defer(awake);
      const woken = Atomics.wait(signals, counter, seen, blockUntil - now) !== 'timed-out';
      this.blockedMs[0] += clock.now() - now;
      if (woken) run();
      else sleep();
    };
    const sleep = (): void => {
      const wait = Atomics.waitAsync(signals, counter, seen);
      if (wait.async) void wait.value.then(awake);
      else clock.defer(awake);
    };
    const awake = (): void => {
      if (mayBlock !== undefined) loopDueAt = clock.now() + BLOCK_MS;
      run();
    };
    awake();
  }

  /** On the shard: claims the right to start call number `sequence`. False once the channel is sealed. */
  tryStart(sequence: number): boolean {
    const before = this.lastClaimed;
    this.lastClaimed = sequence;
    return Atomics.compareExchange(this.end.signals, LAST_STARTED, before, sequence) === before;
  }

  /** The number of the last call that the shard started. */
  get lastStarted(): number {
    return Atomics.load(this.end.signals, LAST_STARTED);
  }

  /** As `lastStarted`, and final: a thread that is still dying can start nothing more. */
  seal(): number {
    return Atomics.exchange(this.end.signals, LAST_STARTED, SEALED);
  }

  close(): void {
    this.closed = true;
    this.end.port.close();
    // V8 keeps a waiter, and the memory that it waits on, until it is woken.
    this.wakeSelf();
  }

  /** A payload that goes by the port still takes room, so that a full ring holds back those too. */
  private roomFor(payloadBytes: number): number {
    return this.goesByPort(payloadBytes) ? this.inlineBytes >> 1 : payloadBytes;
  }

  /** @param transfer The source, if it can be claimed, may move to the other thread. */
  private place(headerBytes: number, source: Region, start: number, end: number, transfer: boolean): number {
    const byPort = this.goesByPort(end - start);
    const at = this.outbound.reserve(headerBytes + this.roomFor(end - start));
    if (at < 0) return at;
    const { region } = this.outbound;
    region.words[(at >> 2) + record.Word.PAYLOAD_SIZE] = byPort ? BY_PORT : end - start;
    if (!byPort) {
      copy(source, start, end, region, at + headerBytes);
      return at;
    }
    let bytes = source.bytes.subarray(start, end);
    if (!transfer || !source.claim()) {
      const copied = platform.obtain(bytes.length);
      copied.set(bytes);
      bytes = copied.subarray(0, bytes.length);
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
