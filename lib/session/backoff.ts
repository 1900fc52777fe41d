/** The delays between tries of something that keeps failing. Each is twice the last, up to a limit. */
export class Backoff {
  private delayMs: number;

  /**
   * @param random Gives a number from 0 up to 1. With it, each delay is a random part of its full length, which
   * spreads out the processes that failed together.
   */
  constructor(
    private readonly firstMs: number,
    private readonly maxMs: number,
    private readonly random: () => number = () => 1,
  ) {
    this.delayMs = firstMs;
  }

  /** Whether several tries have failed since the last `reset`. */
  get hasGrown(): boolean {
    return this.delayMs >= 8 * this.firstMs;
  }

  /** How long to wait before the next try. */
  nextMs(): number {
    const { delayMs } = this;
    this.delayMs = Math.min(delayMs * 2, this.maxMs);
    return delayMs * this.random();
  }

  /** Starts again from a short delay, as after a success. */
  reset(delayMs = this.firstMs): void {
    this.delayMs = delayMs;
  }
}
