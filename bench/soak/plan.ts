/** What the soak's processes agree on. */
import { method, service, t } from 'shardrpc';

export const CLIENT_PROCESSES = 2;
/** A seat holds one client after another. */
export const SEATS_PER_PROCESS = 4;
/** A lane makes one call after another, and numbers them from 1 through all the clients of its seat. */
export const LANES_PER_SEAT = 8;
export const LANES = CLIENT_PROCESSES * SEATS_PER_PROCESS * LANES_PER_SEAT;
export const LEASE_MS = 5000;

/** Each method begins with the lane and the call's number in it. */
export const Work = service('soak.Work', {
  keyed: method([t.i32, t.i32, t.bytes], t.bytes, { shardBy: 0 }),
  keyless: method([t.i32, t.i32], t.i32),
  refuse: method([t.i32, t.i32], t.void),
  callBack: method([t.i32, t.i32, t.callback([t.i32], t.i32)], t.i32),
  download: method([t.i32, t.i32, t.i32], t.stream(t.i32)),
  upload: method([t.i32, t.i32, t.stream(t.i32)], t.i32),
  die: method([t.i32, t.i32, t.enum('exit', 'throw')], t.void),
});

/** Served on the server's own thread, which outlives the shards. */
export const Audit = service('soak.Audit', {
  hasRun: method([t.i32, t.i32], t.bool),
  /** As `hasRun`, and from now on a run of that call counts as a second one. */
  forbid: method([t.i32, t.i32], t.bool),
});

/** What a process tells `main.ts`. */
export interface Report {
  readonly address?: string;
  readonly residentBytes?: number;
  /** Totals since its start. */
  readonly counts?: Readonly<Record<string, number>>;
  readonly fault?: string;
}

export function report(message: Report): void {
  process.send!(message);
}

/** Reports every two seconds. When `main.ts` says to stop, runs `finish`, reports once more and exits. */
export function reportUntilStopped(counts: () => Record<string, number>, finish: () => Promise<void>): void {
  setInterval(() => {
    // Garbage comes and goes by a fifth of a client process, which would hide a slow leak.
    globalThis.gc!();
    report({ residentBytes: process.memoryUsage.rss(), counts: counts() });
  }, 2000);
  process.once('message', () => {
    void finish().then(() => process.send!({ counts: counts() }, () => process.exit()));
  });
  process.once('disconnect', () => process.exit(1));
}
