import { Alarm, type Clock } from './clock.js';

// An acknowledgement lists the outstanding calls, so it waits for as many settled ones to pay for it.
const LEAST_CALLS = 64;
// The receiver stops starting calls when it keeps too much, so large replies are acknowledged early.
const MOST_BYTES = 1024 * 1024;
const IDLE_MS = 20;
// With nothing outstanding, the next call's watermark or the next ping does the job, without a write of its own.
const FEW_BYTES = 1024;
// For a caller that sends no pings.
const FEW_BYTES_IDLE_MS = 500;

/** Decides when the watermark is not enough, and the settled calls must be acknowledged outright. */
export class Acknowledger {
  /** Whether `catchUp` is called with each ping. */
  pinged = false;
  private calls = 0;
  private bytes = 0;
  private readonly idle: Alarm;

  constructor(
    clock: Clock,
    private readonly send: () => void,
  ) {
    this.idle = new Alarm(clock, () => this.catchUp());
  }

  settled(replyBytes: number): void {
    this.calls++;
    this.bytes += replyBytes;
  }

  /** A watermark went out that covers every settled call. */
  covered(): void {
    this.calls = this.bytes = 0;
  }

  endTurn(outstanding: number): void {
    if (this.calls === 0) return;
    if (this.calls >= Math.max(LEAST_CALLS, outstanding) || this.bytes >= MOST_BYTES) this.acknowledge();
    else if (outstanding > 0 || this.bytes > FEW_BYTES) this.idle.fireWithin(IDLE_MS + outstanding / 100);
    else if (!this.pinged) this.idle.fireWithin(FEW_BYTES_IDLE_MS);
  }

  catchUp(): void {
    if (this.calls > 0) this.acknowledge();
  }

  acknowledge(): void {
    this.covered();
    this.send();
  }

  stop(): void {
    this.covered();
    this.idle.clear();
  }
}
