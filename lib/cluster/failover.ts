import { setMaxListeners } from 'node:events';
import { sleep, type Timer } from '../session/clock.js';
import { nodeClock } from '../transport/node-clock.js';
import type { EtcdHost, Limits } from './etcd-host.js';

type Task<Result> = (host: EtcdHost, limits: Limits) => Promise<Result>;

const ROUND_MS = 3000;
// An election fails the requests that are in flight on every node.
const ROUNDS = 3;
// How long a host may be silent before the next one is asked too.
const PATIENCE_MS = 500;
const PROBE_MS = 2500;

/**
 * Stays on one etcd node until another answers a request that it has failed, or is still silent about. A node that is
 * slow keeps its chance to answer, so an etcd that is slow as a whole still works.
 */
export class Failover {
  private current: number;
  /** One for each `listen` on the current host. */
  private readonly listeners = new Set<AbortController>();

  constructor(private readonly hosts: readonly EtcdHost[]) {
    // Processes that have the same list spread over it.
    this.current = Math.floor(Math.random() * hosts.length);
  }

  /** As `askOnce`, but begins again if every host has failed. */
  async ask<Result>(task: Task<Result>): Promise<Result> {
    for (let round = 1; ; round++) {
      try {
        return await this.askOnce(ROUND_MS, task);
      } catch (error) {
        if (round === ROUNDS || !this.hosts[this.current].isFailure(error)) throw error;
      }
    }
  }

  /** Resolves to the first answer. It asks the current host, and then each of the others while there is none. */
  askOnce<Result>(timeoutMs: number, task: Task<Result>): Promise<Result> {
    const { hosts, current: first } = this;
    const patienceMs = Math.min(PATIENCE_MS, timeoutMs / hosts.length);
    const over = new AbortController();
    const limits = { deadline: Date.now() + timeoutMs, signal: over.signal };
    setMaxListeners(hosts.length, over.signal);
    let [asked, failed] = [0, 0];
    let timer: Timer | undefined;
    return new Promise((resolve, reject) => {
      const finish = (): void => {
        timer?.cancel();
        over.abort();
      };
      const onAnswer = (at: number, result: Result): void => {
        if (over.signal.aborted) return;
        finish();
        if (at !== first && this.current === first) this.moveTo(at);
        resolve(result);
      };
      const onError = (at: number, error: Error): void => {
        if (over.signal.aborted) return;
        if (++failed === hosts.length || !hosts[at].isFailure(error)) {
          finish();
          reject(error);
        } else if (asked < hosts.length) askNext();
      };
      const askNext = (): void => {
        timer?.cancel();
        const at = (first + asked++) % hosts.length;
        if (asked < hosts.length) timer = nodeClock.after(patienceMs, askNext);
        task(hosts[at], limits).then(
          (result) => onAnswer(at, result),
          (error: Error) => onError(at, error),
        );
      };
      askNext();
    });
  }

  /**
   * Runs `task` on the current host, for `durationMs` or until another host takes over.
   * @param probe Makes a request, because a stream from a node that has failed may just go quiet.
   */
  async listen(durationMs: number, task: Task<void>, probe: () => Promise<unknown>): Promise<void> {
    const stopper = new AbortController();
    const { signal } = stopper;
    const keepProbing = async (): Promise<void> => {
      for (
        await sleep(nodeClock, PROBE_MS, { signal });
        !signal.aborted;
        await sleep(nodeClock, PROBE_MS, { signal })
      )
        await probe();
    };
    this.listeners.add(stopper);
    try {
      await Promise.race([
        sleep(nodeClock, durationMs, { signal }),
        task(this.hosts[this.current], { signal }),
        ...(this.hosts.length > 1 ? [keepProbing()] : []),
      ]);
    } finally {
      this.listeners.delete(stopper);
      stopper.abort();
    }
  }

  close(): void {
    for (const host of this.hosts) host.close();
  }

  private moveTo(at: number): void {
    this.current = at;
    for (const stopper of this.listeners) stopper.abort();
  }
}
