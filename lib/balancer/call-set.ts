import type { BalancedCall } from './balanced-call.js';

/** Calls in no order, each of which remembers its index. A `Set` would rehash all the time as calls come and go. */
export class CallSet {
  private readonly calls: BalancedCall[] = [];

  /** A copy, so the set may change while it is read. */
  get all(): BalancedCall[] {
    return [...this.calls];
  }

  /** The call must be in no `CallSet`. */
  add(call: BalancedCall): void {
    call.setIndex = this.calls.push(call) - 1;
  }

  /** Returns false if the call was not in the set. */
  delete(call: BalancedCall): boolean {
    const { calls } = this;
    const { setIndex } = call;
    if (setIndex >= calls.length || calls[setIndex] !== call) return false;
    const last = calls.pop()!;
    if (last !== call) calls[(last.setIndex = setIndex)] = last;
    return true;
  }
}
