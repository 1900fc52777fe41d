import { MessageChannel, type MessagePort, receiveMessageOnPort, Worker } from 'node:worker_threads';
import type { PayloadFormat } from '../../codec/format.js';
import { Region } from '../../codec/region.js';
import { type Failure, refusal, RpcError } from '../../contract/errors.js';
import type { CallPort } from '../../dispatch/remote-method.js';
import { ClientCallIds } from '../../session/call-id.js';
import { Reply } from '../../session/messages.js';
import type { OutgoingCall, CalledMethod } from '../../session/outgoing-call.js';
import type { SharedLimits } from '../../session/settings.js';
import { threadArguments } from '../../shard/modules.js';
import { threadFiles } from '../../shard/thread-files.js';
import { nodeClock } from '../../transport/node-clock.js';
import type { ClientSettings } from '../options.js';
import {
  type Command,
  type ThreadFailure,
  type Event,
  OPENING,
  type MethodDescription,
  type SyncTask,
  type TicketedCall,
} from './messages.js';

// A connection thread that is killed posts nothing, so the blocked thread gives up this long after a call's deadline.
const GRACE_MS = 30_000;
// A program may go through any number of names. The connection thread remembers this many methods.
const MOST_METHODS = 16_384;
const LONG_AGO = { time: -Infinity };

/** The calling thread's end of the channel to the connection thread. It posts calls, and blocks for their events. */
export class Bridge implements CallPort {
  readonly clock = nodeClock;
  readonly limits: SharedLimits;
  readonly callIds = new ClientCallIds();
  private readonly eventCount = new Int32Array(new SharedArrayBuffer(4));
  private readonly port: MessagePort;
  private readonly worker: Worker;
  private readonly waiting = new Map<number, (event: Event) => void>();
  /** Why calls were cancelled. A reason may be anything, so it stays on this thread. */
  private readonly reasons = new WeakMap<OutgoingCall, unknown>();
  private methodIds = new WeakMap<CalledMethod, number>();
  private methodCount = 0;
  private lastTicket = OPENING;
  /** What new calls fail with, once the thread has stopped. */
  private stopReason: Failure | undefined;

  /** Blocks until the client session is ready. */
  constructor(
    readonly address: string,
    readonly format: PayloadFormat,
    settings: ClientSettings,
    given: Pick<SyncTask, 'address' | 'options' | 'variables'>,
  ) {
    const { entryUrl, runtimeUrl } = threadFiles('sync');
    const { port1, port2: port } = new MessageChannel();
    const typescriptUrl = runtimeUrl.endsWith('.ts') ? runtimeUrl : undefined;
    const workerData: SyncTask = {
      runtimeUrl,
      typescriptUrl,
      ...given,
      idSeed: this.callIds.seed,
      port,
      eventCount: this.eventCount,
    };
    this.limits = settings.limits;
    this.worker = new Worker(new URL(entryUrl), {
      workerData,
      transferList: [port],
      execArgv: threadArguments(),
    });
    this.worker.on('error', (error) => this.deliver({ died: String(error) })).unref();
    this.port = port1.on('message', (event: Event | ThreadFailure) => this.deliver(event));
    const { failure } = this.exchange(OPENING, settings.connectTimeoutMs);
    if (failure === undefined) return;
    this.stop(failure);
    throw new RpcError(failure.code, 'not-executed', failure.detail);
  }

  send(call: TicketedCall, region: Region, start: number, end: number): void {
    const { method, callNumber, flags, hash, extrasBytes, timeoutMs } = call;
    if (this.stopReason !== undefined) return method.failed(call, this.stopReason);
    const ticket = (call.attachment = ++this.lastTicket);
    let description: MethodDescription | undefined;
    if (!this.methodIds.has(method)) {
      if (++this.methodCount % MOST_METHODS === 0) {
        this.methodIds = new WeakMap();
        this.port.postMessage({ type: 'forgetMethods', ticket } satisfies Command);
      }
      const { objectHash, idempotent, readonly, proc, declaration } = method;
      description = { objectHash, idempotent, readonly, proc, declaration: declaration?.bytes };
      this.methodIds.set(method, ticket);
    }
    this.waiting.set(ticket, (event) => this.settle(call, event));
    // A copy, also of a `Buffer`, whose `slice` would share the memory that is transferred.
    const payload = new Uint8Array(region.bytes.subarray(start, end));
    const command: Command = {
      type: 'call',
      ticket,
      methodId: this.methodIds.get(method)!,
      method: description,
      callNumber,
      flags,
      hash,
      extrasBytes,
      timeoutMs,
      payload,
    };
    this.port.postMessage(command, [payload.buffer]);
    this.port.ref();
  }

  cancel(call: TicketedCall, reason?: unknown): void {
    this.reasons.set(call, reason);
    this.port.postMessage({ type: 'cancel', ticket: call.attachment! } satisfies Command);
  }

  /** Settles the calls whose replies have come. */
  poll(): void {
    for (let next; (next = receiveMessageOnPort(this.port)) !== undefined;)
      this.deliver(next.message as Event | ThreadFailure);
  }

  /** Blocks until the ticket's event has come, which should be within `timeoutMs`. */
  wait(ticket: number, timeoutMs: number): void {
    const giveUpAt = this.clock.now() + timeoutMs + GRACE_MS;
    for (;;) {
      const seen = Atomics.load(this.eventCount, 0);
      this.poll();
      if (!this.waiting.has(ticket)) return;
      if (Atomics.wait(this.eventCount, 0, seen, giveUpAt - this.clock.now()) === 'timed-out')
        this.deliver({ died: 'it does not answer' });
    }
  }

  close(): void {
    if (this.stopReason !== undefined) return;
    const ticket = ++this.lastTicket;
    this.port.postMessage({ type: 'close', ticket } satisfies Command);
    this.exchange(ticket, 0);
    this.stop(refusal('CANCELLED', 'the client is closed'));
  }

  private exchange(ticket: number, timeoutMs: number): Event {
    let answer!: Event;
    this.waiting.set(ticket, (event) => (answer = event));
    this.wait(ticket, timeoutMs);
    return answer;
  }

  private settle(call: OutgoingCall, { failure, reply, mayHaveRun, late }: Event): void {
    call.mayHaveRun = mayHaveRun === true;
    if (reply === undefined) return call.method.failed(call, { ...failure!, cause: this.reasons.get(call) });
    // The connection thread keeps the deadline, because a reply may lie here for long before it is read.
    if (late) call.turn = LONG_AGO;
    const { status, payload, extrasBytes } = reply;
    call.method.answered(
      call,
      new Reply().set(status, new Region(payload, true), 0, payload.length, extrasBytes),
    );
  }

  private deliver(event: Event | ThreadFailure): void {
    if ('died' in event)
      return this.stop(refusal('UNAVAILABLE', `the client's own thread has failed: ${event.died}`));
    const settle = this.waiting.get(event.ticket);
    this.waiting.delete(event.ticket);
    // Only an outstanding call keeps the process alive.
    if (this.waiting.size === 0) this.port.unref();
    settle?.(event);
  }

  private stop(ending: Failure): void {
    if (this.stopReason !== undefined) return;
    this.stopReason = ending;
    this.poll();
    for (const ticket of this.waiting.keys())
      this.deliver({ ticket, failure: { ...ending, outcome: 'unknown' } });
    this.port.close();
    void this.worker.terminate();
  }
}
