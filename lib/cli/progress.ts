const TERMINAL_INTERVAL_MS = 500;
const LOG_INTERVAL_MS = 2000;

type Output = Pick<NodeJS.WriteStream, 'write'> & { readonly isTTY?: boolean };

/** Counts work, and shows the count once the work has taken a while: in place on a terminal, and otherwise as lines. */
export class Progress {
  private count = 0;
  private shownAt: number;
  private isOnScreen = false;

  /** @param describe Such as `Copied 12 entries`, from `12`. */
  constructor(
    private readonly describe: (count: string) => string,
    private readonly output: Output = process.stderr,
    private readonly now = (): number => performance.now(),
  ) {
    this.shownAt = now();
  }

  get summary(): string {
    return this.describe(this.count.toLocaleString('en'));
  }

  add(count = 1): void {
    this.count += count;
    const { isTTY = false } = this.output;
    const now = this.now();
    if (now - this.shownAt < (isTTY ? TERMINAL_INTERVAL_MS : LOG_INTERVAL_MS)) return;
    this.shownAt = now;
    this.isOnScreen = isTTY;
    this.output.write(isTTY ? `\r${this.summary} so far` : `${this.summary} so far\n`);
  }

  /** Frees the terminal's line for what comes next. */
  clear(): void {
    if (this.isOnScreen) this.output.write('\r\x1b[K');
    this.isOnScreen = false;
  }
}
