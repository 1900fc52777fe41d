import { messageOf } from '../contract/errors.js';
import { Backoff } from '../session/backoff.js';
import type { Log } from '../session/log.js';
import { sleep } from '../session/clock.js';
import { nodeClock } from '../transport/node-clock.js';
import type { Etcd } from './etcd.js';
import { ClusterMap } from './map.js';
import type { Keys } from './records.js';

// A watch on an etcd node that has lost its peers just goes quiet, so each watch is replaced after about this long.
const WATCH_MS = 20_000;
const FIRST_RETRY_MS = 50;
const MAX_RETRY_MS = 1000;

/** Keeps a map up to date, through disconnection and compaction. While etcd is away, the map stays as it was. */
export class Follower {
  readonly map: ClusterMap;
  /** Why the map may be out of date. */
  trouble: Error | undefined;
  private readonly stopper = new AbortController();

  constructor(
    private readonly etcd: Etcd,
    keys: Keys,
    private readonly log: Log,
  ) {
    this.map = new ClusterMap(keys, log);
  }

  /** Reads the map once. */
  async load(): Promise<void> {
    const all = await this.etcd.read(this.map.keys.prefix).catch((cause: unknown) => {
      throw new Error(`etcd at ${this.etcd.label} failed: ${messageOf(cause)}`, { cause });
    });
    this.map.replace(all);
  }

  /** Follows the changes until `stop`. */
  async follow(onChange: () => void): Promise<void> {
    const { etcd, map } = this;
    const { signal } = this.stopper;
    let caughtUp = map.revision > 0;
    const backoff = new Backoff(FIRST_RETRY_MS, MAX_RETRY_MS, Math.random);
    while (!signal.aborted) {
      try {
        // An etcd that was restored from a backup would wait in silence for a revision that it has not reached.
        if (!caughtUp || (await etcd.read(map.keys.config)).revision < map.revision) await this.load();
        if (this.trouble !== undefined) this.log.write('info', 'etcd answers again');
        this.trouble = undefined;
        onChange();
        caughtUp = await etcd.watch(
          map.keys.prefix,
          map.revision,
          WATCH_MS * (0.5 + Math.random()),
          (changes) => {
            backoff.reset();
            map.apply(changes);
            onChange();
          },
        );
        if (caughtUp) continue;
        this.log.write('info', 'etcd has ended the watch, as after a compaction, so the map is read again');
      } catch (cause) {
        if (signal.aborted) return;
        if (this.trouble === undefined) this.log.write('warn', `cannot follow etcd: ${messageOf(cause)}`);
        this.trouble = new Error(`cannot follow etcd: ${messageOf(cause)}`, { cause });
      }
      await sleep(nodeClock, backoff.nextMs(), { signal });
    }
  }

  stop(): void {
    this.stopper.abort();
  }
}
