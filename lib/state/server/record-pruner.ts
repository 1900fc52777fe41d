import type { AcceptedCall } from '../../server/call.js';
import { recordOwnerOf, TRANSIENT_OWNER } from '../../session/call-id.js';
import { Alarm, type Clock } from '../../session/clock.js';
import type { Operation, RecordRow } from '../store.js';
import { RECORD_MS, type StoreWriter } from './store-writer.js';

const PRUNE_MS = 200;
const EXPIRED_PER_COMMIT = 5000;
// The watermark of a client whose records expired unacknowledged outlasts any call that it might still send.
const VANISHED_MS = 30 * RECORD_MS;

/** Removes the completion records that no call can ask for any more. */
export class RecordPruner {
  /** The number through which each client has said that its calls have settled. */
  private readonly settled = new Map<string, number>();
  /** The owners with records that only the death of a shard could call for. */
  private readonly transient = new Set<string>();
  private readonly alarm: Alarm;
  private isExpiring = false;

  /** @param liveCalls The server's unanswered calls. */
  constructor(
    clock: Clock,
    private readonly wallClock: () => number,
    private readonly writer: StoreWriter,
    private readonly liveCalls: () => readonly AcceptedCall[],
  ) {
    this.alarm = new Alarm(clock, () => void this.prune());
  }

  /** These rows are being committed. */
  recorded(rows: readonly RecordRow[]): void {
    for (const { owner } of rows) if (owner.startsWith(TRANSIENT_OWNER)) this.transient.add(owner);
    if (this.transient.size > 0) this.alarm.fireWithin(PRUNE_MS);
  }

  clientSettled(owner: string, through: number): void {
    this.settled.set(owner, Math.max(through, this.settled.get(owner) ?? 0));
    this.alarm.fireWithin(PRUNE_MS);
  }

  /** Removes some of what has passed its time. Resolves to whether it has. */
  async expire(): Promise<boolean> {
    if (this.isExpiring) return false;
    const now = Math.floor(this.wallClock());
    this.isExpiring = true;
    const failure = await this.writer.apply([
      { type: 'expire', now, keepUntil: now + VANISHED_MS, limit: EXPIRED_PER_COMMIT },
    ]);
    this.isExpiring = false;
    return failure === undefined;
  }

  /** What a failed commit leaves behind expires. */
  async prune(): Promise<void> {
    const keepUntil = Math.ceil(this.wallClock() + RECORD_MS);
    const operations: Operation[] = [];
    for (const [owner, through] of this.settled)
      operations.push({ type: 'forget', owner, through, keepUntil });
    for (const [owner, through] of this.answeredThrough())
      operations.push({ type: 'forget', owner, through, keepUntil: undefined });
    this.settled.clear();
    this.alarm.clear();
    if (this.transient.size > 0) this.alarm.fireWithin(PRUNE_MS);
    if (operations.length > 0) await this.writer.apply(operations);
  }

  stop(): void {
    this.alarm.clear();
  }

  /** For each transient owner, the number below its unanswered calls. One that has none is forgotten. */
  private answeredThrough(): Map<string, number> {
    const through = new Map(Array.from(this.transient, (owner) => [owner, Number.MAX_SAFE_INTEGER]));
    this.transient.clear();
    if (through.size === 0) return through;
    for (const { isRepeatable, endpoint, source, callNumber } of this.liveCalls()) {
      const owner = isRepeatable && !endpoint.method.readonly ? recordOwnerOf(source.idPrefixes) : '';
      if (!through.has(owner)) continue;
      through.set(owner, Math.min(through.get(owner)!, callNumber - 1));
      this.transient.add(owner);
    }
    return through;
  }
}
