import type { SharedLimits } from '../session/settings.js';

// Enough to keep a connection busy. The rest wait as a number each, not as a call.
const MOST_IN_FLIGHT = 1024;
// An honest peer with the default limits cannot be owed more, however low this side's are.
const SLACK = 100_000;

interface Release {
  readonly thread: number;
  readonly id: number;
  count: number;
}

/** The counts that one thread has dropped and has yet to report to their owner. A late release is always safe. */
export class Releases {
  private readonly owed = new Map<string, Release>();
  /** Kept, because a new iterator would walk over every deleted entry. It is advanced only while one is owed. */
  private readonly oldest = this.owed.entries();
  private inFlight = 0;

  /** @param send Resolves when the owner has answered or is gone. */
  constructor(
    private readonly limits: SharedLimits,
    private readonly send: (thread: number, id: number, count: number) => Promise<unknown>,
  ) {}

  add(thread: number, id: number, count: number): void {
    if (this.inFlight < MOST_IN_FLIGHT) return this.start({ thread, id, count });
    const key = `${thread} ${id}`;
    const known = this.owed.get(key);
    if (known !== undefined) known.count += count;
    // A peer that lists ids without end, or answers no release, keeps the rest until its client session ends.
    else if (this.owed.size < 2 * this.limits.maxReferences + SLACK)
      this.owed.set(key, { thread, id, count });
  }

  sessionEnded(): void {
    this.owed.clear();
  }

  private start({ thread, id, count }: Release): void {
    this.inFlight++;
    void this.send(thread, id, count).then(this.next);
  }

  private readonly next = (): void => {
    this.inFlight--;
    if (this.owed.size === 0) return;
    const [key, release] = this.oldest.next().value!;
    this.owed.delete(key);
    this.start(release);
  };
}
