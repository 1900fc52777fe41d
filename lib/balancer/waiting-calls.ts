import { type Failure, refusal } from '../contract/errors.js';
import type { BalancedCall } from './balanced-call.js';

/** The calls that have no attempt, because no backend can take them yet. */
export class WaitingCalls {
  private readonly calls = new Set<BalancedCall>();
  private payloadBytes = 0;

  get size(): number {
    return this.calls.size;
  }

  get bytes(): number {
    return this.payloadBytes;
  }

  get all(): BalancedCall[] {
    return [...this.calls];
  }

  add(call: BalancedCall): void {
    this.calls.add(call);
    this.payloadBytes += call.payload.length;
  }

  /** Returns false if the call was not waiting. */
  remove(call: BalancedCall): boolean {
    if (this.calls.size === 0 || !this.calls.delete(call)) return false;
    this.payloadBytes -= call.payload.length;
    return true;
  }

  fail(call: BalancedCall, failure: Failure): void {
    if (this.remove(call)) call.fail(failure);
  }

  failAll(failure: Failure): void {
    for (const call of this.all) this.fail(call, failure);
  }

  /** Fails the calls whose deadlines have passed, and starts the clock for new ones. Returns the next deadline. */
  expire(now: number, whyWaiting: () => Error): number {
    let earliest = Infinity;
    for (const call of this.calls) {
      call.madeAt = Math.min(call.madeAt, now);
      if (call.deadline > now) {
        earliest = Math.min(earliest, call.deadline);
        continue;
      }
      const cause = whyWaiting();
      const detail = `it could not be sent within ${call.request.timeoutMs} ms (not connected: ${cause.message})`;
      this.fail(call, refusal('TIMEOUT', detail, cause));
    }
    return earliest;
  }

  /** Fails the calls that were made by `time`, and returns when the oldest other one was. */
  failMadeBy(time: number, failure: Failure): number {
    let oldest = Infinity;
    for (const call of this.calls) {
      if (call.madeAt <= time) this.fail(call, failure);
      else oldest = Math.min(oldest, call.madeAt);
    }
    return oldest;
  }
}
