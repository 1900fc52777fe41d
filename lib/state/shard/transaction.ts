import { refusal } from '../../contract/errors.js';
import type { Context } from '../../dispatch/context.js';
import { FailureError } from '../../dispatch/failure-error.js';
import type { StateLimits } from '../../server/options.js';
import type { Octets } from '../octets.js';
import type { Operation } from '../store.js';
import type { KeyEntry } from './key-cache.js';
import { Overlay } from './overlay.js';
import type { StoredMethod, StoredService } from './stored-service.js';

export function assertFits(
  octets: Octets,
  what: string,
  limits: StateLimits,
  limit: 'maxStateBytes' | 'maxRowBytes',
): void {
  if (octets.length <= limits[limit]) return;
  const detail = `${what} would have ${octets.length} bytes, which is over the limit ${limit} (${limits[limit]})`;
  throw new FailureError(refusal('TOO_LARGE', detail));
}

export function unknownFieldsIn(what: string): FailureError {
  return new FailureError(
    refusal(
      'CONTRACT_MISMATCH',
      `${what} has fields that a newer server wrote, and that this one would lose`,
    ),
  );
}

/** One run of a handler, with all that it has changed. Nobody else sees any of it until it joins a batch. */
export class Transaction {
  /** The handler's own copy. */
  state: unknown = undefined;
  /** Set by `erase`: the state that is not worth storing. */
  erasedTo: Octets | undefined = undefined;
  /** Both are made by the first write that is not to the state. */
  operations: Operation[] | undefined = undefined;
  overlay: Overlay | undefined = undefined;
  bytes = 0;
  sent = 0;
  /** 1 if it applies a message of its own key, which makes room for another. */
  freed = 0;
  /** Whether it may have removed a timer. */
  cancelsTimers = false;
  /** It is `abandoned` once it has lost its key with its handler still running. */
  stage: 'running' | 'returned' | 'threw' | 'abandoned' = 'running';
  /** What its handler returned or threw. */
  value: unknown = undefined;
  private checks: Promise<void>[] | undefined = undefined;
  private readonly undoings: number;

  /** @param callId Of a message, whose context is that of its delivery. */
  constructor(
    readonly service: StoredService,
    readonly method: StoredMethod,
    readonly entry: KeyEntry,
    readonly context: Context,
    readonly args: readonly unknown[],
    readonly callId?: string,
  ) {
    this.undoings = entry.undoings;
  }

  /** Whether what it has seen of its key has failed to commit. */
  get isUndone(): boolean {
    return this.entry.undoings !== this.undoings;
  }

  /** Throws unless its handler may change things. */
  assertWritable(what: string): void {
    const { service, method, stage } = this;
    const label = `${service.contract.name}.${method.name}`;
    if (method.method.readonly) throw new TypeError(`${label} is readonly, and cannot use ${what}`);
    if (stage === 'returned' || stage === 'threw')
      throw new Error(`${label} used ${what} after its handler had ended. Await the work that does so.`);
  }

  add(operation: Operation, bytes: number): void {
    if (this.stage === 'abandoned') return;
    (this.operations ??= []).push(operation);
    this.bytes += bytes;
  }

  /** If it rejects, so does `afterChecks`, whatever the handler has awaited or caught. */
  addCheck(check: Promise<void>): void {
    check.catch(() => {});
    (this.checks ??= []).push(check);
  }

  async afterChecks(result: unknown): Promise<unknown> {
    const value: unknown = await result;
    for (const check of this.checks ?? []) await check;
    return value;
  }

  ownOverlay(): Overlay {
    return (this.overlay ??= new Overlay());
  }
}
