const WINDOW_MS = 1000;

interface Sample {
  readonly time: number;
  readonly busyMs: number;
}

/** The share of recent time that a thread was busy. It takes samples only when asked. */
export class Utilisation {
  private older: Sample;
  private newer: Sample;

  constructor(now: number) {
    this.older = this.newer = { time: now, busyMs: 0 };
  }

  /** Since a question that lies at least a second back, or else since the start. */
  at(time: number, busyMs: number): number {
    if (time - this.newer.time >= WINDOW_MS) [this.older, this.newer] = [this.newer, { time, busyMs }];
    const share = (busyMs - this.older.busyMs) / (time - this.older.time);
    return share > 0 ? Math.min(share, 1) : 0;
  }
}
