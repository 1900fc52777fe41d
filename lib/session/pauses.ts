// How long a pause may be polled through: about the cost of a sleep, and more for each call that shares it.
const LEAST_PAUSE_MS = 0.08;
const PAUSE_PER_CALL_MS = 0.004;
const MOST_TRUST = 16;
// Polling through a long pause wastes more than polling through a short one saves, and the two often alternate.
const LONG_PAUSE_COST = 3;

/** Learns whether one kind of pause is short enough to poll through in place of sleeping. */
export class Pauses {
  /** It rises with each short pause, and falls with each long one. */
  private trust = 0;
  private shortUntil = 0.5;

  constructor(private readonly longestMs: number) {}

  get latelyShort(): boolean {
    return this.trust * 2 > MOST_TRUST;
  }

  begin(now: number, calls: number): void {
    this.shortUntil = now + Math.min(this.longestMs, LEAST_PAUSE_MS + calls * PAUSE_PER_CALL_MS);
  }

  end(now: number): void {
    this.trust = Math.max(
      0,
      Math.min(MOST_TRUST, this.trust + (now <= this.shortUntil ? 1 : -LONG_PAUSE_COST)),
    );
  }

  worthPolling(now: number): boolean {
    return this.latelyShort && now <= this.shortUntil;
  }
}
