import { inScope, type ReferenceScope } from '../codec/flat/references.js';
import { expected, malformed, ReferenceFault, ValueError } from '../codec/value-error.js';
import type { Writer } from '../codec/writer.js';
import { quote } from '../contract/errors.js';
import type { ErrorClass } from '../contract/service.js';
import type { ReferenceShape } from '../contract/shape.js';
import { describe } from '../contract/signature.js';
import { functionsOf } from '../dispatch/handler.js';
import type { StreamContract } from '../dispatch/objects/contracts.js';
import { ID_LIMIT } from '../dispatch/objects/exports.js';
import { grantsOf } from '../dispatch/objects/owners.js';
import { standsIn } from '../dispatch/objects/parcel.js';
import { StreamSource } from '../dispatch/objects/stream-source.js';
import { checkRoom } from '../dispatch/objects/tally.js';
import { stateOf } from '../dispatch/stub.js';
import { Extras, type ExtrasValue } from '../protocol/native/bodies.js';
import { MAIN_THREAD } from '../protocol/threads.js';
import { collected, Export, Import } from './references.js';
import type { Session } from './session.js';

/** The references of one call, one reply, or one item of a stream. */
export class Parcel implements ReferenceScope {
  readonly taken: Import[] = [];
  /** The caller's, which also cancels a stream in the result. */
  private signal: AbortSignal | undefined;
  private readonly offered: Export[] = [];
  private readonly loans: (() => void)[] = [];
  /** Of the items that travel inside this one. */
  private readonly inner: Parcel[] = [];

  /**
   * @param errors The error classes of its contract, which a callback or a stream may throw too.
   * @param thread The server's thread that it comes from or must go to, or 0 while that is open.
   * @param abortHandler Set in a reply, for a stream in the result that is cancelled.
   */
  constructor(
    private readonly session: Session,
    public errors: readonly ErrorClass[],
    public thread = 0,
    private readonly abortHandler?: () => void,
    private names: string[] = [],
  ) {}

  /** Takes over every count that a message lists, until `settle`. What its payload does not use is released then. */
  open({ thread, given = [], names = [] }: ExtrasValue, signal?: AbortSignal): void {
    const { session } = this;
    this.thread = thread || MAIN_THREAD;
    this.names = names;
    this.signal = signal;
    for (const id of given) {
      const key = `${this.thread} ${id}`;
      const entry = session.imports.get(key) ?? new Import(session, this.thread, id);
      session.imports.set(key, entry);
      entry.received++;
      this.loans.push(entry.lend());
    }
  }

  /** Runs an encoder or a decoder. */
  handle<T>(task: () => T): T {
    const result = inScope(this, task);
    // Only now, so that every inner payload has been adopted, and none leaks if this throws.
    for (const { thread } of this.inner) if (thread) this.confineTo(thread);
    return result;
  }

  /** Appends the extras that go with the payload, and returns their size. */
  finish(writer: Writer, more?: ExtrasValue): number {
    const { inner } = this;
    const given = [this, ...inner].flatMap((each) => each.offered).map(({ id }) => id);
    const { bytes } = Extras.encode({ thread: MAIN_THREAD, given, names: (inner[0] ?? this).names, ...more });
    writer.appendTrailer(bytes);
    return bytes.length;
  }

  adopt(inner: Parcel): void {
    this.inner.push(inner);
  }

  /** Says which thread took what was given. Without one, nobody did. */
  settle(thread?: number): void {
    for (const inner of this.inner.splice(0)) inner.settle(thread);
    for (const endLoan of this.loans.splice(0)) endLoan();
    for (const entry of this.offered.splice(0)) {
      entry.travelling--;
      entry.delivered ||= !!thread;
      entry.count(thread, 1);
    }
  }

  numberOf(shape: ReferenceShape, value: unknown): number {
    const { session, errors, abortHandler } = this;
    const { kind } = shape;
    const { peer, entry, name, local } = stateOf(value)?.settings.target ?? {};
    const contract = session.contracts.of(shape, errors);
    const object = (local ?? value) as object;
    let given: Export | undefined;
    if (kind === 'stream') {
      // Its items are encoded apart and sent together later, so they share one list of names.
      const names: string[] = [];
      const newParcel = (): Parcel => new Parcel(session, errors, 0, () => {}, names);
      const source = new StreamSource(object, contract as StreamContract, session, newParcel, abortHandler);
      const close = (delivered: boolean): void => source.close(delivered || !!abortHandler);
      given = new Export(session, { kind, object, contract, implementation: source, close });
    } else if (entry?.gone) {
      throw new ReferenceFault('OBJECT_GONE', entry.gone);
    } else if (peer === session) {
      this.confineTo(entry?.thread ?? MAIN_THREAD);
      if (!entry) return -(ID_LIMIT + (this.names.indexOf(name!) + 1 || this.names.push(name!)) - 1);
      // No release may overtake a reply that gives the server its own object back.
      if (abortHandler) this.loans.push(entry.lend());
      return -entry.id;
    } else {
      const key = kind === 'ref' ? contract.name : describe(contract.methods.call).json;
      if (kind === 'ref') functionsOf(contract, object, 'it');
      else if (typeof object !== 'function') throw expected('a function', value);
      const implementation =
        kind === 'ref'
          ? object
          : { call: (...args: unknown[]) => (object as (...args: unknown[]) => unknown)(...args) };
      given =
        (grantsOf(object, session) as Export[]).find(({ offer }) => offer.key === key) ??
        new Export(session, { kind, object, contract, implementation, key });
    }
    given.travelling++;
    this.offered.push(given);
    return given.id;
  }

  referentOf(shape: ReferenceShape, number: number): unknown {
    const { session } = this;
    const { kind } = shape;
    const contract = session.contracts.of(shape, this.errors);
    if (number < 0) {
      const found =
        -number < ID_LIMIT
          ? session.exports.get(-number)?.offer
          : session.named.get(this.names[-number - ID_LIMIT]);
      if (!found) throw new ReferenceFault('OBJECT_GONE', 'the reference has been released or unbound');
      if (kind === found.kind && kind !== 'stream' && standsIn(found.contract, contract)) return found.object;
      throw new ValueError(
        `expected a reference to a ${quote(contract.name)}, got one to a ${quote(found.contract.name)}`,
      );
    }
    const entry = session.imports.get(`${this.thread} ${number}`);
    if (!entry) throw malformed('a reference is not listed in the extras');
    if (entry.kind && (entry.kind !== kind || kind === 'stream'))
      throw malformed('an id is used for two things');
    let stub = entry.weakStub?.deref();
    if (!stub) {
      checkRoom(session.limits, session.imports.size - 1, session.importedStreams.size, kind === 'stream');
      if (kind === 'stream') session.importedStreams.add(entry);
      entry.kind = kind;
      // Any counts are of a stub that has been collected, and whose finaliser has yet to run.
      entry.count = 0;
      entry.weakStub = new WeakRef((stub = session.stubFor(contract, entry, this.signal)));
      collected.register(stub, entry, entry);
    }
    entry.count++;
    this.taken.push(entry);
    return stub;
  }

  private confineTo(thread: number): void {
    if ((this.thread ||= thread) !== thread)
      throw new ReferenceFault(
        'CROSS_SHARD',
        'this reference lives on another thread than the rest of the call',
      );
  }
}
