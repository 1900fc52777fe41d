import type { ReferenceScope } from '../codec/flat/references.js';
import type { ReferenceShape } from '../contract/shape.js';
import type { Import } from '../objects/imports.js';
import { granted, withdrawn } from '../objects/owners.js';
import { StreamHold } from '../dispatch/stream-hold.js';
import { stateOf } from '../dispatch/stub.js';

/** Keeps the references among a call's arguments until it settles, at whichever server that is. */
export class HeldReferences implements ReferenceScope {
  readonly referents: unknown[] = [];
  /** A server that refuses the call lets go of its streams, and these keep them open for the next. */
  private readonly streams: StreamHold[] = [];
  private readonly releases: (() => void)[] = [];

  /** Whether no server has read from its streams. */
  get intact(): boolean {
    return this.streams.every(({ unread }) => unread);
  }

  /** A value that is no valid reference is let through, so that the attempt refuses it and names the argument. */
  numberOf(shape: ReferenceShape, value: unknown): number {
    if (shape.kind === 'stream') this.streams.push(new StreamHold([shape], [value]));
    else if (Object(value) === value) this.holdObject(value as object);
    return this.referents.push(value);
  }

  referentOf(_shape: ReferenceShape, number: number): unknown {
    return this.referents[number - 1];
  }

  close(): void {
    for (const release of this.releases.splice(0)) release();
    for (const hold of this.streams) hold.release();
  }

  private holdObject(value: object): void {
    const { entry, local: object = value } = stateOf(value)?.settings.target ?? {};
    const grant = { owner: this, revoke: () => {} };
    granted(object, grant);
    this.releases.push(() => withdrawn(object, grant));
    if (entry !== undefined) this.releases.push((entry as Import).pin());
  }
}
