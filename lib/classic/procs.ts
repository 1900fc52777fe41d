import { toValueError } from '../codec/value-error.js';
import { quote } from '../contract/errors.js';
import type { Endpoint, EndpointIndex } from '../server/registry.js';
import { classicFormat } from './marshal/format.js';
import { type KeyReader, keyReaderOf } from './marshal/key.js';
import { BIND_PROC } from './pdu.js';

export interface Proc {
  readonly endpoint: Endpoint;
  /** Finds the hash of a request's key, if the method is mounted and has one. */
  readonly keyReader: KeyReader | undefined;
}

/** The methods that the classic dialect can reach, by their numbers. */
export class ProcTable implements EndpointIndex {
  private readonly procs = new Map<number, Proc>();

  get(proc: number): Proc | undefined {
    return this.procs.get(proc);
  }

  add(endpoints: readonly Endpoint[]): void {
    const added = new Map<number, Proc>();
    for (const endpoint of endpoints) {
      const { method, isBound } = endpoint;
      if (method.proc === undefined) continue;
      check(endpoint, (added.get(method.proc) ?? this.procs.get(method.proc))?.endpoint);
      added.set(method.proc, { endpoint, keyReader: isBound ? undefined : keyReaderOf(method) });
    }
    for (const [number, proc] of added) this.procs.set(number, proc);
  }

  remove({ method }: Endpoint): void {
    if (method.proc !== undefined) this.procs.delete(method.proc);
  }
}

function check({ label, method }: Endpoint, rival: Endpoint | undefined): void {
  if (method.proc === BIND_PROC)
    throw new RangeError(`${label} cannot have proc 1, which is the classic dialect's bind`);
  if (rival !== undefined) {
    throw new Error(
      `${label} has proc ${method.proc}, which ${rival.label} of ${quote(rival.objectName)} has already`,
    );
  }
  try {
    classicFormat.codecOf(method);
  } catch (cause) {
    throw new TypeError(`${label} has a proc, but in ${toValueError(cause).explain()}`, { cause });
  }
}
