/** Calls of one lane that are remembered. An older one that runs again finds a higher number in its cell. */
const DEPTH = 1024;
const REPEATS = 0;

/** Which calls have started, in shared memory of a fixed size: it survives every shard, and never grows. */
export class Ledger {
  private readonly cells: Int32Array;

  constructor(readonly memory: SharedArrayBuffer) {
    this.cells = new Int32Array(memory);
  }

  static create(lanes: number): Ledger {
    const ledger = new Ledger(new SharedArrayBuffer((1 + lanes * DEPTH) * Int32Array.BYTES_PER_ELEMENT));
    // Makes every page resident from the start.
    ledger.cells.fill(0);
    return ledger;
  }

  /** How often a call started a second time, or after it was forbidden. */
  get repeats(): number {
    return Atomics.load(this.cells, REPEATS);
  }

  start(lane: number, call: number): void {
    if (this.mark(lane, call)) Atomics.add(this.cells, REPEATS, 1);
  }

  /** Returns whether it was marked before. */
  mark(lane: number, call: number): boolean {
    return Atomics.exchange(this.cells, cellOf(lane, call), call) >= call;
  }

  has(lane: number, call: number): boolean {
    return Atomics.load(this.cells, cellOf(lane, call)) === call;
  }
}

function cellOf(lane: number, call: number): number {
  return 1 + lane * DEPTH + (call % DEPTH);
}
