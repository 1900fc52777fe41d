import type { ReferenceScope } from '../codec/flat/references.js';
import type { ReferenceShape } from '../contract/shape.js';
import type { Import } from '../objects/imports.js';
import { granted, withdrawn } from '../objects/owners.js';
import { stateOf } from '../dispatch/stub.js';

type AnyIterator = AsyncIterator<unknown> | Iterator<unknown>;

/** A stream among a call's arguments. A server that refuses the call closes it, so while it is unread that is put off. */
class HeldStream {
  private iterator: AnyIterator | undefined;
  private offered: AsyncIterator<unknown> | undefined;
  private closeIsDue = false;
  private held = true;

  constructor(private readonly open: () => AnyIterator) {}

  get unread(): boolean {
    return this.iterator === undefined;
  }

  /** The stream for one attempt. Those of earlier attempts can no longer close it. */
  offer(): AsyncIterable<unknown> {
    const offered: AsyncIterator<unknown> = {
      next: async () => await (this.iterator ??= this.open()).next(),
      return: async () => {
        if (this.offered === offered) await this.close();
        return { done: true, value: undefined };
      },
    };
    this.offered = offered;
    this.closeIsDue = false;
    return { [Symbol.asyncIterator]: () => offered };
  }

  stopHolding(): void {
    this.held = false;
    if (this.closeIsDue) this.close().catch(() => {});
  }

  private async close(): Promise<void> {
    this.closeIsDue = this.held && this.unread;
    if (!this.closeIsDue) await (this.iterator ??= this.open()).return?.();
  }
}

/** Keeps the references among a call's arguments until it settles, at whichever server that is. */
export class HeldReferences implements ReferenceScope {
  readonly referents: unknown[] = [];
  private readonly releases: (() => void)[] = [];

  /** Whether no server has read from its streams. */
  get intact(): boolean {
    return this.referents.every((referent) => !(referent instanceof HeldStream) || referent.unread);
  }

  /** A value that is no valid reference is let through, so that the attempt refuses it and names the argument. */
  numberOf({ kind }: ReferenceShape, value: unknown): number {
    if (Object(value) !== value) return this.referents.push(value);
    return this.referents.push(
      kind === 'stream' ? this.holdStream(value as object) : this.holdObject(value as object),
    );
  }

  referentOf(_shape: ReferenceShape, number: number): unknown {
    const referent = this.referents[number - 1];
    return referent instanceof HeldStream ? referent.offer() : referent;
  }

  close(): void {
    for (const release of this.releases.splice(0)) release();
  }

  private holdObject(value: object): object {
    const { entry, local: object = value } = stateOf(value)?.settings.target ?? {};
    const grant = { owner: this, revoke: () => {} };
    granted(object, grant);
    this.releases.push(() => withdrawn(object, grant));
    if (entry !== undefined) this.releases.push((entry as Import).pin());
    return value;
  }

  private holdStream(source: Partial<AsyncIterable<unknown> & Iterable<unknown>>): object {
    const open = source[Symbol.asyncIterator] ?? source[Symbol.iterator];
    if (typeof open !== 'function') return source;
    const stream = new HeldStream(() => (open as () => AnyIterator).call(source));
    this.releases.push(() => stream.stopHolding());
    return stream;
  }
}
