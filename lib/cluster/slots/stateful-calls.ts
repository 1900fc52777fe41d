import type { Failure } from '../../contract/errors.js';
import { FailureError } from '../../dispatch/failure-error.js';
import { isThenable } from '../../dispatch/handler.js';
import type { Invocation } from '../../dispatch/hook.js';
import { closeStreams } from '../../dispatch/stream-hold.js';

/** One call, as the gate has let it in. */
export interface Admitted {
  /** The calls that a handover of its slot waits for. */
  readonly tickets: Set<number>;
  /** Throws `FailureError` unless its handler may start. */
  recheck(): void;
  /** Whether no other server can have had its slot since. */
  isExclusive(): boolean;
  /** It is refused for its slot after all, and its caller is going to send it again. */
  onRefused(): void;
}

const INTERRUPTED: Failure = {
  code: 'NOT_OWNER',
  outcome: 'unknown',
  detail: 'the slot of its key moved before it had committed',
};
const STALE_READ: Failure = {
  code: 'NOT_OWNER',
  outcome: 'executed',
  detail: 'the server lost the slot of its key while it read, so the result may be out of date',
};

/**
 * The calls to stateful services on one thread. The store's fence decides whether one has happened, so a result stands
 * whatever has become of its slot. One that a move has stopped is refused, so that it goes on at the next owner.
 */
export class StatefulCalls {
  /** By ticket. */
  private readonly running = new Map<number, { isInterrupted: boolean }>();

  /** Set until a thread that replaces a dead one has been told its slots. */
  private starting: { readonly done: Promise<void>; readonly resolve: () => void } | undefined = undefined;

  /** @param isReplacement The calls that the last thread had started run again here, and must not be refused. */
  constructor(isReplacement: boolean) {
    let resolve!: () => void;
    if (isReplacement) this.starting = { done: new Promise((given) => (resolve = given)), resolve };
  }

  get tickets(): number[] {
    return [...this.running.keys()];
  }

  /** The thread has been told all of its slots. */
  started(): void {
    // Only behind the calls that wait, so that no later one passes them.
    void this.starting?.done.then(() => (this.starting = undefined));
    this.starting?.resolve();
  }

  /** Its signal is about to be aborted, because its slot is moving. */
  noteInterrupted(ticket: number): void {
    const call = this.running.get(ticket);
    if (call !== undefined) call.isInterrupted = true;
  }

  /**
   * See `DispatchHook.around`.
   * @param admit Throws `FailureError`.
   */
  run(invocation: Invocation, admit: () => Admitted): unknown {
    const { starting } = this;
    const { ticket } = invocation.call;
    const { method, isIntercepted } = invocation.handler;
    const call = { isInterrupted: false, hasStarted: false };
    let admitted = starting === undefined ? admit() : undefined;
    const leave = (): void => void (this.running.delete(ticket), admitted?.tickets.delete(ticket));
    const refuse = (failure: Failure): never => {
      admitted?.onRefused();
      throw new FailureError(failure);
    };
    const returned = (value: unknown): unknown => {
      if (!isIntercepted) leave();
      if (!method.readonly || admitted!.isExclusive()) return value;
      closeStreams([method.result], [value]);
      return refuse(STALE_READ);
    };
    const threw = (error: unknown): never => {
      if (!isIntercepted) leave();
      const failure = error instanceof FailureError ? error.failure : undefined;
      if (failure?.code === 'NOT_OWNER') refuse(failure);
      if (call.isInterrupted && (failure?.code === 'CANCELLED' || failure?.code === 'STORE_FAILED'))
        refuse({ ...INTERRUPTED, outcome: failure.outcome });
      if (method.readonly && admitted?.isExclusive() === false) refuse(STALE_READ);
      throw error;
    };
    const start = (run: () => unknown): unknown => {
      if (admitted === undefined) (admitted = admit()).tickets.add(ticket);
      else if (isIntercepted) admitted.recheck();
      call.hasStarted = true;
      return run();
    };
    const result = invocation.proceed((run) => {
      let own;
      try {
        own = starting === undefined ? start(run) : starting.done.then(() => start(run));
      } catch (error) {
        threw(error);
      }
      return isThenable(own) ? own.then(returned, threw) : own;
    });
    if (!isThenable(result)) return result;
    this.running.set(ticket, call);
    admitted?.tickets.add(ticket);
    if (!isIntercepted) return result;
    const stopped = (error: unknown): never => {
      if (call.isInterrupted && !call.hasStarted) refuse({ ...INTERRUPTED, outcome: 'not-executed' });
      throw error;
    };
    return Promise.resolve(result).catch(stopped).finally(leave);
  }
}
