import type { Failure } from '../contract/errors.js';
import type { RemoteMethod } from '../dispatch/remote-method.js';
import { signals } from '../dispatch/signal-watch.js';
import { KEYED, type OutgoingCall } from '../session/outgoing-call.js';
import type { Backend } from './backend.js';

/**
 * A call to one of several servers, from when it is made until it settles. It keeps its own copy of the arguments.
 * At any time it either waits in the balancer or has one attempt on one backend.
 */
export abstract class BalancedCall {
  /** Its place among the balancer's calls. */
  order = 0;
  /** When it was made. The clock is not read until the call has to wait, so until then this is `Infinity`. */
  madeAt = Infinity;
  /** Both are unset while it waits. */
  backend: Backend | undefined = undefined;
  attempt: OutgoingCall | undefined = undefined;
  /** The balancer is abandoning its attempt in order to make another. */
  withdrawn = false;
  /** Set once an attempt may have committed, to the store that would have its record. */
  storeId: string | undefined = undefined;
  /** For `CallSet`. */
  setIndex = 0;

  /**
   * @param request What the stub made. It is never sent itself, and it settles the caller's promise.
   * @param pinnedTo The only backend that it may go to, if there is such a one.
   */
  constructor(
    readonly request: OutgoingCall,
    readonly payload: Uint8Array,
    readonly pinnedTo?: Backend,
  ) {}

  get keyed(): boolean {
    return (this.request.flags & KEYED) !== 0;
  }

  get deadline(): number {
    return this.madeAt + this.request.timeoutMs;
  }

  /** Whether its arguments can still be given to another server. */
  get intact(): boolean {
    return true;
  }

  /** The called method, on the plain client of a backend. */
  abstract methodOn(backend: Backend): RemoteMethod;

  /** Gives an attempt the arguments, and sends it. */
  start(attempt: OutgoingCall, method: RemoteMethod): void {
    attempt.hash = this.request.hash;
    attempt.extrasBytes = this.request.extrasBytes;
    method.startEncoded(attempt, this.payload);
  }

  /** Lets go of what its arguments hold. It may be called more than once. */
  release(): void {}

  /** Settles it with the result of its attempt. */
  resolve(value: unknown): void {
    this.end();
    this.request.resolve(value);
  }

  /** Settles it with the error of its attempt. */
  reject(error: unknown): void {
    this.end();
    this.request.reject(error);
  }

  /** Settles it while it has no attempt. */
  fail(failure: Failure): void {
    this.request.method.failed(this.request, failure);
  }

  private end(): void {
    if (this.request.signal !== undefined) signals.forget(this.request);
    this.release();
  }
}
