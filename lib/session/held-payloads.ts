import type { Region } from '../codec/region.js';
import type { OutgoingCall } from './outgoing-call.js';
import { NO_SLAB, privateSlab, type Slab, SlabStore } from './slabs.js';

/** The payloads of a caller's unsettled calls, which it may have to send again. */
export class HeldPayloads {
  bytes = 0;
  private readonly store = new SlabStore();

  /** Takes a copy, or the whole region if that is disposable. */
  copy(call: OutgoingCall, source: Region, start: number, end: number): void {
    const at = this.store.add(0, source, start, end);
    this.hold(call, this.store.slab, at, at + end - start);
  }

  /** Shares a slab that has the payload already. */
  hold(call: OutgoingCall, slab: Slab, start: number, end: number): void {
    slab.refCount++;
    this.release(call);
    this.bytes += end - start;
    call.slab = slab;
    call.start = start;
    call.end = end;
  }

  /** Moves the payload of a slow call out of a slab that it would otherwise pin. */
  isolate(call: OutgoingCall): void {
    const slab = privateSlab(call.slab.region, call.start, call.end);
    this.hold(call, slab, 0, call.end - call.start);
    slab.release();
  }

  release(call: OutgoingCall): void {
    if (call.slab === NO_SLAB) return;
    this.bytes -= call.end - call.start;
    call.slab.release();
    call.slab = NO_SLAB;
  }
}
