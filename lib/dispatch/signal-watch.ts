import type { OutgoingCall } from '../session/outgoing-call.js';

interface Canceller {
  cancel(call: OutgoingCall, reason: unknown): void;
}

/** One listener per signal, however many calls share it, and none once they have settled. */
class SignalWatch {
  private readonly calls = new WeakMap<AbortSignal, Map<OutgoingCall, Canceller>>();

  watch(call: OutgoingCall, signal: AbortSignal, canceller: Canceller): void {
    let calls = this.calls.get(signal);
    if (calls === undefined) this.calls.set(signal, (calls = new Map<OutgoingCall, Canceller>()));
    if (calls.set(call, canceller).size === 1) signal.addEventListener('abort', this.onAbort);
    call.signal = signal;
  }

  forget(call: OutgoingCall): void {
    const signal = call.signal!;
    const calls = this.calls.get(signal)!;
    call.signal = undefined;
    calls.delete(call);
    if (calls.size === 0) signal.removeEventListener('abort', this.onAbort);
  }

  private readonly onAbort = (event: Event): void => {
    const signal = event.target as AbortSignal;
    for (const [call, canceller] of this.calls.get(signal)!) canceller.cancel(call, signal.reason);
  };
}

export const signals = new SignalWatch();
