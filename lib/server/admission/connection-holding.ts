import type { FrameMemory } from '../../session/framing.js';
import type { MemoryBudget } from './budget.js';
import { Holding } from './holding.js';
import type { Reclaimer } from './reclaimer.js';
import type { Verdicts } from './verdicts.js';

/** What a holding reads of its connection, and how it frees the connection's memory. */
export interface ConnectionHolder {
  /** Of its source's requests that are whole and have not started. */
  readonly unstartedBytes: number;
  /** What it has written and not sent, as far as no source counts that. */
  readonly strayBytes: number;
  readonly reader: { readonly progress: number; discard(): void };
  disconnect(): void;
}

/** What a holding needs of admission. */
interface HoldingTerms {
  readonly budget: MemoryBudget;
  readonly reclaimer: Reclaimer;
  readonly verdicts: Verdicts;
  reviewIfShort(): void;
}

/** The memory of one connection that belongs to no source: the frame that is arriving, and stray replies. */
export class ConnectionHolding extends Holding implements FrameMemory {
  /** Of a frame that is no request. It cannot be refused, and so counts as a reply does. */
  private otherFrameBytes = 0;
  private lastProgress = 0;
  private lastStrayBytes = 0;
  private isClosed = false;

  constructor(
    private readonly admission: HoldingTerms,
    private readonly holder: ConnectionHolder,
  ) {
    super(admission.budget);
  }

  get isOwing(): boolean {
    return this.bytes > 0;
  }

  reserve(bytes: number, isRequest: boolean): boolean {
    if (!isRequest) this.otherFrameBytes = bytes;
    else if (this.budget.admitsRequest(this.holder.unstartedBytes, bytes)) this.addRequestBytes(bytes);
    else return false;
    this.recount();
    return true;
  }

  release(): void {
    this.addRequestBytes(-this.requestBytes);
    this.otherFrameBytes = 0;
    this.recount();
  }

  /** Called when `strayBytes` may have changed. Most connections hold nothing, and are then not watched. */
  recount(): void {
    const { reclaimer } = this.admission;
    this.setReplyBytes(this.isClosed ? 0 : this.otherFrameBytes + this.holder.strayBytes);
    this.admission.reviewIfShort();
    if (this.bytes > 0) return reclaimer.add(this);
    this.stalledMs = this.quietMs = 0;
    reclaimer.remove(this);
  }

  close(): void {
    this.isClosed = true;
    this.release();
  }

  checkProgress(): boolean {
    const { reader, strayBytes } = this.holder;
    const hasMoved = reader.progress !== this.lastProgress || strayBytes < this.lastStrayBytes;
    this.lastProgress = reader.progress;
    this.lastStrayBytes = strayBytes;
    this.recount();
    return hasMoved;
  }

  refuseRequests(): void {
    if (this.requestBytes > this.budget.littleBytes) this.holder.reader.discard();
  }

  evict(): void {
    if (this.requestBytes > 0) this.holder.reader.discard();
    if (this.bytes === 0) return;
    this.admission.verdicts.evictions++;
    this.close();
    this.holder.disconnect();
  }
}
