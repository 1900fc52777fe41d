import { ReferenceFault } from '../codec/value-error.js';
import type { SharedLimits } from '../session/settings.js';

/** The words of a thread's counters. A shard's are in shared memory, where the poll manager reads them. */
export const enum Count {
  EXPORTED,
  IMPORTED,
  /** The exports that are streams. */
  STREAMS,
  WORDS,
}

export interface ReferenceStats {
  /** Objects, callbacks and streams of this side that a peer can reach. */
  readonly exported: number;
  /** Those of a peer that this side holds. */
  readonly imported: number;
}

export function referenceStats(threads: readonly Int32Array[]): ReferenceStats {
  const sum = (word: Count): number =>
    threads.reduce((total, referenceCounts) => total + referenceCounts[word], 0);
  return { exported: sum(Count.EXPORTED), imported: sum(Count.IMPORTED) };
}

/** Throws unless a table of this size may take one more. */
export function checkRoom(limits: SharedLimits, size: number, streams: number, isStream: boolean): void {
  const name =
    size >= limits.maxReferences
      ? 'maxReferences'
      : isStream && streams >= limits.maxStreams
        ? 'maxStreams'
        : undefined;
  if (name !== undefined)
    throw new ReferenceFault(
      'OVERLOADED',
      `this client session has reached the limit ${name} (${limits[name]})`,
    );
}
