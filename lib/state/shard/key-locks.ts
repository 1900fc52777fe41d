import { refusal } from '../../contract/errors.js';
import { ABORT_REASONS, Context } from '../../dispatch/context.js';
import { FailureError } from '../../dispatch/failure-error.js';
import type { AbortCode } from '../../session/messages.js';
import type { KeyEntry, Waiter } from './key-cache.js';

/** One call at a time holds a key. The others wait, and get it in the order in which they asked. */
type Lock = Pick<KeyEntry, 'holder' | 'firstWaiter' | 'lastWaiter'>;

const OWN_KEY = refusal(
  'DEADLOCK',
  'its key is held by a call that led to this one through context.get(), and would wait for it. Use send() instead.',
);

export function newLock(): Lock {
  return { holder: undefined, firstWaiter: undefined, lastWaiter: undefined };
}

export function abortedBefore(code: AbortCode, what: string): FailureError {
  return new FailureError(refusal(code, `${ABORT_REASONS[code]} before ${what}`));
}

/** Resolves when the call holds the lock. It rejects with a `FailureError` if that is aborted first. */
export function acquire(lock: Lock, context: Context): Promise<void> {
  const facts = Context.factsOf(context);
  return new Promise((resolve, reject) => {
    if (lock.holder === undefined) {
      lock.holder = context;
      return resolve();
    }
    if (facts.extras.chain?.includes(lock.holder.callId)) return reject(new FailureError(OWN_KEY));
    const waiter: Waiter = { context, wake: resolve, next: undefined };
    if (lock.lastWaiter === undefined) lock.firstWaiter = waiter;
    else lock.lastWaiter.next = waiter;
    lock.lastWaiter = waiter;
    facts.onAbort = () => {
      waiter.wake = undefined;
      reject(abortedBefore(facts.abortCode!, 'its key was free'));
    };
  });
}

export function release(lock: Lock): void {
  let waiter = lock.firstWaiter;
  while (waiter !== undefined && waiter.wake === undefined) waiter = waiter.next;
  lock.firstWaiter = waiter?.next;
  if (lock.firstWaiter === undefined) lock.lastWaiter = undefined;
  lock.holder = waiter?.context;
  if (waiter === undefined) return;
  Context.factsOf(waiter.context).onAbort = undefined;
  waiter.wake!();
}
