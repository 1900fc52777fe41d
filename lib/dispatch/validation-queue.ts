/**
 * A schema may await, and calls must still start in the order they were made. So the calls that share an order with one
 * that is being checked wait behind it. Their own schemas run meanwhile.
 */
import { refusal } from '../contract/errors.js';
import { Alarm, type Clock } from '../session/clock.js';
import type { AbortCode, IncomingCall } from '../session/messages.js';
import { ABORT_REASONS } from './context.js';
import { FailureError } from './failure-error.js';
import type { Handler, HandlerWrapper } from './handler.js';

/** What is kept of an `IncomingCall`, which is reused. */
interface Place {
  readonly ticket: number;
  readonly deadline: number;
  /** The same for calls that must start in order. Keyless calls to a mounted service have none. */
  readonly order: string | undefined;
}

function orderOf(
  { subject, shards, isShardedByKey }: Handler,
  { sessionId, hash }: IncomingCall,
): string | undefined {
  if (subject.object === undefined) return `${sessionId} reference ${subject.service}`;
  if (shards === 0) return `${sessionId} object ${subject.object}`;
  return isShardedByKey ? `${sessionId} key ${hash}` : undefined;
}

function aborted(code: AbortCode): FailureError {
  return new FailureError(refusal(code, `${ABORT_REASONS[code]} while it waited for a schema`));
}

export class ValidationQueue {
  /** By order: resolves when the last call that waits, and all before it, have started or failed. */
  private readonly tails = new Map<string, Promise<unknown>>();
  /** By ticket: ends the wait. */
  private readonly waiting = new Map<number, (code: AbortCode) => void>();

  constructor(private readonly clock: Clock) {}

  /** Whether a call must go through `wrapperFor`. */
  concerns(handler: Handler): boolean {
    return handler.validation !== undefined || (this.tails.size > 0 && !handler.isStateful);
  }

  /** @param inner Runs last before the handler. */
  wrapperFor(handler: Handler, call: IncomingCall, inner: HandlerWrapper | undefined): HandlerWrapper {
    const { validation } = handler;
    const place: Place = { ticket: call.ticket, deadline: call.deadline, order: orderOf(handler, call) };
    return (run, args) => {
      const start = (parsed: unknown[]): unknown => {
        const result = inner === undefined ? run(parsed) : inner(() => run(parsed), parsed);
        return validation === undefined ? result : validation.checkResult(result);
      };
      const parsed = validation === undefined ? args : validation.parseArguments(args);
      const before = place.order === undefined ? undefined : this.tails.get(place.order);
      if (before === undefined && !(parsed instanceof Promise)) return start(parsed);
      return this.startAfter(before, parsed, place, start);
    };
  }

  abort(ticket: number, code: AbortCode): void {
    this.waiting.get(ticket)?.(code);
  }

  stop(): void {
    for (const end of this.waiting.values()) end('CANCELLED');
  }

  private async startAfter(
    before: Promise<unknown> | undefined,
    parsed: unknown[] | Promise<unknown[]>,
    { ticket, deadline, order }: Place,
    start: (parsed: unknown[]) => unknown,
  ): Promise<unknown> {
    const leave = order === undefined ? undefined : this.join(order, before);
    const alarm = new Alarm(this.clock, () => this.abort(ticket, 'TIMEOUT'));
    alarm.fireBy(deadline);
    try {
      const [outputs] = await new Promise<[unknown[], unknown]>((resolve, reject) => {
        this.waiting.set(ticket, (code) => reject(aborted(code)));
        Promise.all([parsed, before]).then(resolve, reject);
      });
      // A schema that computes without yielding keeps the alarm from firing.
      if (deadline <= this.clock.now()) throw aborted('TIMEOUT');
      // Not awaited: the next call waits only for this one's start.
      return start(outputs);
    } finally {
      alarm.clear();
      this.waiting.delete(ticket);
      leave?.();
    }
  }

  /** Makes a call the last of its order. Returns what lets the next one go. */
  private join(order: string, before: Promise<unknown> | undefined): () => void {
    let leave!: () => void;
    const tail = new Promise((resolve) => (leave = () => resolve(before)));
    this.tails.set(order, tail);
    void tail.then(() => this.tails.get(order) === tail && this.tails.delete(order));
    return leave;
  }
}
