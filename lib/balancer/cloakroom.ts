import type { ReferenceScope } from '../codec/flat/references.js';
import type { ReferenceShape } from '../contract/shape.js';
import type { Import } from '../objects/imports.js';
import { granted, withdrawn } from '../objects/owners.js';
import { stateOf } from '../dispatch/stub.js';

type AnyIterator = AsyncIterator<unknown> | Iterator<unknown>;

/** A server that refuses a call closes the streams in it. This keeps one that it has not read for the next server. */
class SparedStream {
  private iterator: AnyIterator | undefined;
  private offered: AsyncIterator<unknown> | undefined;
  private closeIsDue = false;
  private spared = true;

  constructor(private readonly open: () => AnyIterator) {}

  get untouched(): boolean {
    return this.iterator === undefined;
  }

  /** For one attempt. Earlier offers no longer count. */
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

  stopSparing(): void {
    this.spared = false;
    if (this.closeIsDue) this.close().catch(() => {});
  }

  private async close(): Promise<void> {
    this.closeIsDue = this.spared && this.untouched;
    if (!this.closeIsDue) await (this.iterator ??= this.open()).return?.();
  }
}

/** Keeps the references among a call's arguments until it settles, at whichever server that is. */
export class Cloakroom implements ReferenceScope {
  readonly referents: unknown[] = [];
  private readonly endings: (() => void)[] = [];

  /** Whether no server has read from its streams. */
  get intact(): boolean {
    return this.referents.every((referent) => !(referent instanceof SparedStream) || referent.untouched);
  }

  /** What is no valid reference is let through, for the attempt to refuse. */
  numberOf({ kind }: ReferenceShape, value: unknown): number {
    if (Object(value) !== value) return this.referents.push(value);
    return this.referents.push(kind === 'stream' ? this.spare(value as object) : this.hold(value as object));
  }

  referentOf(_shape: ReferenceShape, number: number): unknown {
    const referent = this.referents[number - 1];
    return referent instanceof SparedStream ? referent.offer() : referent;
  }

  close(): void {
    for (const end of this.endings.splice(0)) end();
  }

  private hold(value: object): object {
    const { entry, local: object = value } = stateOf(value)?.settings.target ?? {};
    const grant = { owner: this, revoke: () => {} };
    granted(object, grant);
    this.endings.push(() => withdrawn(object, grant));
    if (entry !== undefined) this.endings.push((entry as Import).pin());
    return value;
  }

  private spare(source: Partial<AsyncIterable<unknown> & Iterable<unknown>>): object {
    const open = source[Symbol.asyncIterator] ?? source[Symbol.iterator];
    if (typeof open !== 'function') return source;
    const stream = new SparedStream(() => (open as () => AnyIterator).call(source));
    this.endings.push(() => stream.stopSparing());
    return stream;
  }
}
