/** One process of clients, which come, make calls, check how each ends, and go. */
import { AssertionError } from 'node:assert';
import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Client, connect, outcomeOf, RpcError, type Stub } from 'shardrpc';
import { anyCall, type Call, die } from './calls.js';
import {
  Audit,
  LANES_PER_SEAT,
  LEASE_MS,
  report,
  reportUntilStopped,
  SEATS_PER_PROCESS,
  Work,
} from './plan.js';

const TIMEOUT_MS = 30_000;
const SETTLE_MS = 2 * TIMEOUT_MS;
// Far enough apart that the server does not back off from a shard that keeps dying.
const KILL_EVERY_MS = 12_000;
// Each of these follows from a shard's death or a client's leaving. A cut connection alone must fail no call.
const EXPECTED_CODES = ['SHARD_CRASHED', 'OBJECT_GONE', 'CANCELLED', 'SESSION_EXPIRED'];

const address = process.argv[2];
const processIndex = Number(process.argv[3]);
const counts = { calls: 0, 'not-executed': 0, executed: 0, unknown: 0, closed: 0, vanished: 0, returned: 0 };
let stopping = false;
let nextKillAt = processIndex === 0 ? Date.now() + KILL_EVERY_MS : Infinity;

const join = (): Promise<Client> =>
  connect(address, { timeoutMs: TIMEOUT_MS, connectTimeoutMs: TIMEOUT_MS, pingIntervalMs: LEASE_MS / 4 });
const auditor = await join();
const audit = auditor.get(Audit);

class Lane {
  private call = 0;
  private busySince: number | undefined;

  constructor(private readonly id: number) {}

  async run(work: Stub<typeof Work>, stays: () => boolean): Promise<void> {
    while (stays()) {
      const kills = Date.now() >= nextKillAt;
      if (kills) nextKillAt = Date.now() + KILL_EVERY_MS;
      await this.make(kills ? die : anyCall(), work);
      // Bounds the rate of calls.
      await sleep(randomInt(10));
    }
  }

  checkSettled(): void {
    if (this.busySince !== undefined && Date.now() - this.busySince > SETTLE_MS)
      this.fault('has not settled');
  }

  private async make(kind: Call, work: Stub<typeof Work>): Promise<void> {
    this.busySince = Date.now();
    try {
      await kind(work, this.id, ++this.call);
    } catch (error) {
      await this.judge(error, kind);
    }
    this.busySince = undefined;
    counts.calls++;
  }

  private async judge(error: unknown, kind: Call): Promise<void> {
    if (error instanceof AssertionError) return this.fault(`got a wrong value: ${error.message}`);
    if (!this.isExpected(error)) return this.fault(`failed needlessly: ${String(error)}`);
    const outcome = outcomeOf(error);
    counts[outcome]++;
    if (outcome === 'executed' && !(await audit.hasRun(this.id, this.call)))
      this.fault(`is said to have run, and has not: ${String(error)}`);
    // The error of a stream may be that of a pull, after the call that returned the stream has run.
    if (outcome === 'not-executed' && kind.name !== 'download' && (await audit.forbid(this.id, this.call)))
      this.fault(`is said not to have run, and has: ${String(error)}`);
  }

  private isExpected(error: unknown): boolean {
    if (!(error instanceof RpcError)) return String(error) === `RangeError: refused ${this.call}`;
    return error.code === 'HANDLER_FAILED'
      ? this.isExpected(error.cause)
      : EXPECTED_CODES.includes(error.code);
  }

  private fault(what: string): void {
    report({ fault: `call ${this.call} in lane ${this.id} ${what}` });
  }
}

/** One client's life. It leaves with calls in flight: by closing, by falling silent, or after a lease of silence. */
async function visit(lanes: readonly Lane[]): Promise<void> {
  const client = await join();
  let stays = true;
  const running = lanes.map((lane) => lane.run(client.get(Work), () => stays));
  await sleep(randomInt(500, 4000));
  const way = randomInt(10) === 0 ? 'returned' : randomInt(2) === 0 ? 'vanished' : 'closed';
  if (way !== 'closed') client.setReachable(false);
  if (way === 'returned') {
    await sleep(LEASE_MS * 1.5);
    client.setReachable(true);
    await sleep(1000);
  }
  stays = false;
  await client.close();
  await Promise.all(running);
  counts[way]++;
}

const seats = Array.from({ length: SEATS_PER_PROCESS }, (_, seat) => {
  const first = (processIndex * SEATS_PER_PROCESS + seat) * LANES_PER_SEAT;
  return Array.from({ length: LANES_PER_SEAT }, (_, at) => new Lane(first + at));
});
const visits = seats.map(async (lanes) => {
  while (!stopping) await visit(lanes);
});
setInterval(() => seats.flat().forEach((lane) => lane.checkSettled()), 1000);

reportUntilStopped(
  () => counts,
  async () => {
    stopping = true;
    await Promise.all(visits);
    await auditor.close();
  },
);
