import { closedError, StoreError } from '../store.js';
import type { Line } from './line.js';
import type { Statement } from './routine.js';
import { CLOSE_GRACE_MS, type Session, SilenceError, type SqlError } from './session.js';

/** How many connections each use has to itself, so that none waits behind another. */
const LANES = { commit: 1, claim: 1, read: 2 };
// Serialization failures and deadlocks.
const CONFLICT = /^40(001|P01)/;
const MOST_TRIES = 10;

export type LaneName = keyof typeof LANES;

interface Job {
  readonly statement: Statement;
  resolve(lines: Line[]): void;
  reject(error: unknown): void;
}

interface Lane {
  readonly queue: Job[];
  readonly idle: Session[];
  readonly workers: Set<Promise<void>>;
}

/** A server's connections to the database. Each is made when it is needed, and dropped when it fails. */
export class Pool {
  private readonly lanes: Record<LaneName, Lane>;
  private readonly sessions = new Set<Session>();
  private closing: Promise<void> | undefined = undefined;

  constructor(
    private readonly newSession: () => Session,
    private readonly timeoutMs: number,
  ) {
    const lane = (): Lane => ({ queue: [], idle: [], workers: new Set() });
    this.lanes = { commit: lane(), claim: lane(), read: lane() };
  }

  /** The statements of a lane start in their order. Rejects with a `StoreError`. */
  run(name: LaneName, statement: Statement): Promise<Line[]> {
    if (this.closing !== undefined) return Promise.reject(closedError());
    const lane = this.lanes[name];
    return new Promise((resolve, reject) => {
      lane.queue.push({ statement, resolve, reject });
      if (lane.workers.size === LANES[name]) return;
      const worker: Promise<void> = this.work(lane, () => lane.workers.delete(worker));
      lane.workers.add(worker);
    });
  }

  /** What has been asked gets a moment to finish. */
  close(): Promise<void> {
    return (this.closing ??= this.closeNow());
  }

  private async closeNow(): Promise<void> {
    const grace = setTimeout(() => this.sessions.forEach((session) => session.destroy()), CLOSE_GRACE_MS);
    await Promise.all(Object.values(this.lanes).flatMap(({ workers }) => [...workers]));
    await Promise.all([...this.sessions].map((session) => session.close()));
    clearTimeout(grace);
  }

  private async work(lane: Lane, onEnd: () => void): Promise<void> {
    for (let job; (job = lane.queue.shift()) !== undefined;) {
      try {
        job.resolve(await this.runOn(lane, job.statement));
      } catch (error) {
        job.reject(error);
        // Each of those that wait would otherwise take as long again to find out the same.
        if (error instanceof StoreError && error.fault === 'unreachable')
          for (const waiting of lane.queue.splice(0)) waiting.reject(error);
        if (error instanceof SilenceError)
          for (const { idle } of Object.values(this.lanes)) for (const session of idle) session.destroy();
      }
    }
    onEnd();
  }

  private async runOn(lane: Lane, statement: Statement): Promise<Line[]> {
    let session = lane.idle.pop();
    while (session?.isBroken === true) session = lane.idle.pop();
    session ??= await this.connect();
    try {
      for (let tries = 1; ; tries++) {
        try {
          return await session.run(statement, this.timeoutMs);
        } catch (error) {
          if (tries === MOST_TRIES || !CONFLICT.test((error as SqlError).sqlState ?? '')) throw error;
        }
      }
    } finally {
      lane.idle.push(session);
    }
  }

  private async connect(): Promise<Session> {
    for (const session of this.sessions) if (session.isBroken) this.sessions.delete(session);
    const session = this.newSession();
    this.sessions.add(session);
    await session.connect();
    return session;
  }
}
