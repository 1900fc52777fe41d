import { extname } from 'node:path';
import { MessageChannel, type MessagePort, receiveMessageOnPort, Worker } from 'node:worker_threads';
import { classicFormat } from '../../codec/classic/format.js';
import { flatFormat } from '../../codec/flat/format.js';
import type { PayloadFormat } from '../../codec/format.js';
import { Region } from '../../codec/region.js';
import { refusal, RpcError } from '../../contract/errors.js';
import type { CallPort } from '../../dispatch/remote-method.js';
import type { OutgoingCall, Route } from '../../protocol/outgoing-call.js';
import type { SharedLimits } from '../../protocol/settings.js';
import { threadArguments } from '../../shard/modules.js';
import { nodeClock } from '../../transport/node-clock.js';
import type { ClientSettings } from '../options.js';
import { type Command, type Event, OPENING, type RouteFacts, type SyncTask } from './messages.js';

const RUNTIME_URL = new URL(`./thread${extname(import.meta.url)}`, import.meta.url).href;
const ENTRY_URL = new URL('../../../workers/sync.js', import.meta.url);
// A blocked thread cannot hear that another has died. So it gives up this long after the other should have.
const GRACE_MS = 30_000;

/** The blocking side of the way to the thread that has the connection. */
export class Bridge implements CallPort {
  readonly clock = nodeClock;
  readonly format: PayloadFormat;
  readonly limits: SharedLimits;
  private readonly bell = new Int32Array(new SharedArrayBuffer(4));
  private readonly port: MessagePort;
  private readonly worker: Worker;
  private readonly waiting = new Map<number, (event: Event) => void>();
  private readonly routeIds = new WeakMap<Route, number>();
  private lastNumber = OPENING;
  private closed = false;

  /** Blocks until the client session is ready. */
  constructor(
    readonly address: string,
    settings: ClientSettings,
    options: object,
  ) {
    const { port1, port2: port } = new MessageChannel();
    const typescriptUrl = RUNTIME_URL.endsWith('.ts') ? RUNTIME_URL : undefined;
    const workerData: SyncTask = {
      runtimeUrl: RUNTIME_URL,
      typescriptUrl,
      address,
      options,
      port,
      bell: this.bell,
    };
    this.format = settings.dialect === 'classic' ? classicFormat : flatFormat;
    this.limits = settings.limits;
    this.worker = new Worker(ENTRY_URL, { workerData, transferList: [port], execArgv: threadArguments() });
    this.worker.on('error', () => {}).unref();
    this.port = port1.on('message', (event: Event) => this.deliver(event));
    const { failure } = this.exchange(OPENING, settings.connectTimeoutMs);
    if (failure === undefined) return;
    this.stop();
    throw new RpcError(failure.code, failure.outcome, failure.detail);
  }

  send(call: OutgoingCall, region: Region, start: number, end: number): void {
    const { route, flags, hash, extrasBytes, timeoutMs } = call;
    if (this.closed) return route.failed(call, refusal('CANCELLED', 'the client is closed'));
    const ticket = (call.attachment = ++this.lastNumber);
    let facts: RouteFacts | undefined;
    if (!this.routeIds.has(route)) {
      const { objectHash, idempotent, readonly, proc, declaration } = route;
      facts = { objectHash, idempotent, readonly, proc, declaration: declaration?.bytes };
      this.routeIds.set(route, ticket);
    }
    this.waiting.set(ticket, ({ failure, reply, mayHaveRun }) => {
      call.mayHaveRun = mayHaveRun === true;
      if (reply === undefined) route.failed(call, failure!);
      else
        route.answered(
          call,
          reply.status,
          new Region(reply.payload, true),
          0,
          reply.payload.length,
          reply.extrasBytes,
        );
    });
    const payload = region.bytes.slice(start, end);
    const command: Command = {
      type: 'call',
      ticket,
      routeId: this.routeIds.get(route)!,
      route: facts,
      flags,
      hash,
      extrasBytes,
      timeoutMs,
      payload,
    };
    this.port.postMessage(command, [payload.buffer]);
    this.port.ref();
  }

  cancel({ attachment }: OutgoingCall): void {
    this.port.postMessage({ type: 'cancel', ticket: attachment as number } satisfies Command);
  }

  /** Settles the calls whose replies have come. */
  poll(): void {
    for (let next; (next = receiveMessageOnPort(this.port)) !== undefined;)
      this.deliver(next.message as Event);
  }

  /** Blocks until the ticket's event has come, which should be within `timeoutMs`. */
  wait(ticket: number, timeoutMs: number): void {
    const giveUpAt = this.clock.now() + timeoutMs + GRACE_MS;
    for (;;) {
      const rung = Atomics.load(this.bell, 0);
      this.poll();
      if (!this.waiting.has(ticket)) return;
      if (Atomics.wait(this.bell, 0, rung, giveUpAt - this.clock.now()) !== 'timed-out') continue;
      this.deliver({
        ticket,
        failure: {
          code: 'UNAVAILABLE',
          outcome: 'unknown',
          detail: "the client's own thread does not answer",
        },
      });
    }
  }

  close(): void {
    if (this.closed) return;
    const ticket = ++this.lastNumber;
    this.port.postMessage({ type: 'close', ticket } satisfies Command);
    this.exchange(ticket, 0);
    this.stop();
  }

  private exchange(ticket: number, timeoutMs: number): Event {
    let answer!: Event;
    this.waiting.set(ticket, (event) => (answer = event));
    this.wait(ticket, timeoutMs);
    return answer;
  }

  private deliver(event: Event): void {
    const settle = this.waiting.get(event.ticket);
    this.waiting.delete(event.ticket);
    // Only an outstanding call keeps the process alive.
    if (this.waiting.size === 0) this.port.unref();
    settle?.(event);
  }

  private stop(): void {
    this.closed = true;
    this.port.close();
    void this.worker.terminate();
  }
}
