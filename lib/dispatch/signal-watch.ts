import type { OutgoingCall } from '../session/outgoing-call.js';

interface Canceller<Subject> {
  cancel(subject: Subject, reason: unknown): void;
}

/** One listener per signal, however many calls and streams share it, and none once they have ended. */
class SignalWatch {
  private readonly subjects = new WeakMap<AbortSignal, Map<object, Canceller<object>>>();

  watch(call: OutgoingCall, signal: AbortSignal, canceller: Canceller<OutgoingCall>): void {
    this.add(call, signal, canceller);
    call.signal = signal;
  }

  forget(call: OutgoingCall): void {
    this.remove(call, call.signal!);
    call.signal = undefined;
  }

  add<Subject extends object>(subject: Subject, signal: AbortSignal, canceller: Canceller<Subject>): void {
    let subjects = this.subjects.get(signal);
    if (subjects === undefined) this.subjects.set(signal, (subjects = new Map<object, Canceller<object>>()));
    if (subjects.set(subject, canceller).size === 1) signal.addEventListener('abort', this.onAbort);
  }

  remove(subject: object, signal: AbortSignal): void {
    const subjects = this.subjects.get(signal)!;
    subjects.delete(subject);
    if (subjects.size === 0) signal.removeEventListener('abort', this.onAbort);
  }

  private readonly onAbort = (event: Event): void => {
    const signal = event.target as AbortSignal;
    for (const [subject, canceller] of this.subjects.get(signal)!) canceller.cancel(subject, signal.reason);
  };
}

export const signals = new SignalWatch();
