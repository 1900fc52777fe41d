import { inScope, type ReferenceScope } from '../codec/flat/references.js';
import { expected, malformed, ReferenceFault, ValueError } from '../codec/value-error.js';
import { findMismatch } from '../contract/compatibility.js';
import { quote } from '../contract/errors.js';
import type { ErrorClass, Service } from '../contract/service.js';
import type { ReferenceShape } from '../contract/shape.js';
import { describe } from '../contract/signature.js';
import type { CallSite } from '../dispatch/call-site.js';
import { type AsyncContext, asyncContexts } from '../session/async-context.js';
import { microtask } from '../session/fake-timers.js';
import type { ExtrasValue } from '../session/native/bodies.js';
import { MAIN_THREAD } from '../session/threads.js';
import type { Context } from '../dispatch/context.js';
import { functionsOf } from '../dispatch/handler.js';
import { stateOf } from '../dispatch/stub.js';
import { type Export, type ExportTable, ID_LIMIT, type Offer } from './exports.js';
import type { Import, ImportTable } from './imports.js';

/** The call that a reference travels in. */
export interface EnclosingCall {
  /** The error classes of its contract, which a callback or a stream may throw too. */
  readonly errors: readonly ErrorClass[];
  /** See `Offer`. */
  readonly shards: number;
  /** The caller's, which also cancels a stream in the result. */
  readonly signal?: AbortSignal | undefined;
  /** The caller's. A stream in the result fails with this call's id, and not with that of a pull. */
  readonly callNumber?: number;
  /** The caller's, whose frames go to the errors of a stream in the result. */
  readonly callSite?: CallSite | undefined;
  /** The handler's, whose signal a stream in the result aborts when it is cancelled. */
  readonly context?: Context | undefined;
  /** The handler's too. It stays set for the items of a stream, so that a nested stream's error is this call's. */
  readonly origin?: Context | undefined;
  /** The caller's: what ends when `signal` cancels a stream in the result. */
  readonly uploads?: readonly Export[];
  /** Set for a reply, and for the items of a stream in one. */
  readonly isReply?: boolean;
  /** For the items of a stream. They are encoded apart and sent together later, so they share one list of names. */
  readonly streamNames?: string[];
}

/** One peer's tables, and how each kind of reference gets into them. */
export interface ReferenceTables {
  readonly exports: ExportTable;
  readonly imports: ImportTable;
  contractFor(shape: ReferenceShape, errors: readonly ErrorClass[]): Service;
  streamOffer(shape: ReferenceShape, value: unknown, enclosing: EnclosingCall): Offer;
  stubFor(shape: ReferenceShape, entry: Import, enclosing: EnclosingCall): object;
  named(name: string): Pick<Offer, 'kind' | 'object' | 'contract'> | undefined;
  /** Which of the peer's threads sent a message that says it is from `claimed`. */
  threadOf(claimed: number | undefined): number;
}

/**
 * The references of one call or reply. In the payload, a positive number is an id of the sender's, and a negative
 * one gives the receiver its own object back. Whoever reads a message takes over every count in its `given`.
 */
export class MessageReferences implements ReferenceScope {
  readonly given: Export[] = [];
  readonly taken: Import[] = [];
  private names: string[] = [];
  /** The async context that it was encoded in, once it has given something that runs there. */
  private asyncContext: AsyncContext | undefined;
  private readonly loans: (() => void)[] = [];
  /** The threads that the payloads inside this one must go to. */
  private readonly innerThreads: number[] = [];
  /** The ids in the extras that the payload has yet to account for. */
  private readonly listed = new Map<number, number>();

  /** @param thread The peer's thread that it comes from or must go to, or 0 while that is open. */
  constructor(
    private readonly peer: ReferenceTables,
    public enclosing: EnclosingCall,
    public thread = 0,
  ) {}

  static opened(
    peer: ReferenceTables,
    enclosing: EnclosingCall,
    { thread, given = [], names = [] }: ExtrasValue,
  ): MessageReferences {
    const references = new MessageReferences(peer, enclosing, peer.threadOf(thread));
    references.names = names;
    for (const id of given) references.listed.set(id, (references.listed.get(id) ?? 0) + 1);
    return references;
  }

  get extras(): Pick<ExtrasValue, 'given' | 'names'> {
    const { given, names } = this;
    return {
      given: given.length > 0 ? given.map(({ id }) => id) : undefined,
      names: names.length > 0 ? names : undefined,
    };
  }

  /** Runs an encoder or a decoder. */
  handle<T>(task: () => T): T {
    const result = inScope(this, task);
    // Only now, so that every inner payload has been adopted, and none leaks if this throws.
    for (const thread of this.innerThreads.splice(0)) this.pin(thread);
    return result;
  }

  /** Says which thread took what was given. Without one, nobody did. */
  settle(thread: number | undefined): void {
    this.endPassing();
    for (const entry of this.given.splice(0)) entry.arrived(thread);
    // A reply is settled just before it is sent.
    for (const endLoan of this.loans.splice(0)) microtask(endLoan);
  }

  get givenStreams(): Export[] {
    return this.given.filter(({ offer }) => offer.kind === 'stream');
  }

  /** Takes over the references of a payload that travels inside this one. */
  adopt(inner: MessageReferences): void {
    inner.endPassing();
    for (const entry of inner.given.splice(0)) this.given.push(entry);
    for (const endLoan of inner.loans.splice(0)) this.loans.push(endLoan);
    if (inner.names.length > 0) this.names = inner.names;
    if (inner.thread !== 0) this.innerThreads.push(inner.thread);
  }

  /** Releases what was listed and not read: a field that this side does not know, or a payload that failed. */
  releaseRest(): void {
    for (const [id, count] of this.listed) if (count > 0) this.peer.imports.tellOwner(this.thread, id, count);
    this.listed.clear();
  }

  releaseAll(): void {
    for (const entry of this.taken.splice(0)) entry.release();
    this.releaseRest();
  }

  pin(thread: number): void {
    if (this.thread !== 0 && this.thread !== thread) {
      throw new ReferenceFault(
        'CROSS_SHARD',
        'this reference lives on another thread than the rest of the call',
      );
    }
    this.thread = thread;
  }

  numberOf(shape: ReferenceShape, value: unknown): number {
    const { peer, enclosing } = this;
    if (shape.kind === 'stream') return this.giveStream(peer.streamOffer(shape, value, enclosing));
    const { peer: owner, entry, name, local } = stateOf(value)?.settings.target ?? {};
    if (entry?.gone !== undefined) throw new ReferenceFault('OBJECT_GONE', entry.gone);
    if (owner === peer) {
      this.pin(entry?.thread ?? MAIN_THREAD);
      if (entry === undefined) return -(ID_LIMIT + this.indexOfName(name!));
      if (enclosing.streamNames !== undefined) this.loans.push(entry.lend());
      return -entry.id;
    }
    // A stub for some other peer's object is given out like any object, and passes the calls on.
    const object = (local ?? value) as object;
    const contract = peer.contractFor(shape, enclosing.errors);
    const { kind } = shape;
    const key = kind === 'ref' ? contract.name : describe(contract.methods.call).json;
    const known = peer.exports.find(object, key);
    if (known !== undefined) return this.give(known);
    if (shape.kind === 'ref') functionsOf(contract, object, 'it');
    else if (typeof object !== 'function') throw expected('a function', value);
    const implementation =
      shape.kind === 'ref'
        ? object
        : { call: (...args: unknown[]) => (object as (...args: unknown[]) => unknown)(...args) };
    return this.give(
      peer.exports.add({ kind, object, key, contract, implementation, shards: enclosing.shards }),
    );
  }

  referentOf(shape: ReferenceShape, number: number): unknown {
    if (number < 0) return this.own(shape, -number);
    const left = this.listed.get(number) ?? 0;
    if (left === 0) throw malformed('a reference is not listed in the extras');
    const create = (entry: Import): object => this.peer.stubFor(shape, entry, this.enclosing);
    const [entry, stub] = this.peer.imports.receive(this.thread, number, shape.kind, create);
    this.listed.set(number, left - 1);
    this.taken.push(entry);
    if (entry.kind !== shape.kind || (entry.kind === 'stream' && entry.count > 1))
      throw malformed('an id is used for two things');
    return stub;
  }

  private indexOfName(name: string): number {
    const names = (this.names = this.enclosing.streamNames ?? this.names);
    const known = names.indexOf(name);
    return known >= 0 ? known : names.push(name) - 1;
  }

  private give(entry: Export): number {
    entry.sent();
    this.given.push(entry);
    // An object in a result outlives the call that made it, and each call on it is a call like any other.
    if (entry.offer.kind !== 'ref' || this.enclosing.isReply !== true)
      entry.passedIn.begin((this.asyncContext ??= asyncContexts.capture()));
    return entry.id;
  }

  private giveStream(offer: Offer): number {
    try {
      return this.give(this.peer.exports.add(offer));
    } catch (error) {
      offer.close!();
      throw error;
    }
  }

  private endPassing(): void {
    const { asyncContext } = this;
    if (asyncContext !== undefined) for (const entry of this.given) entry.passedIn.end(asyncContext);
  }

  private own(shape: ReferenceShape, id: number): object {
    const { peer } = this;
    const found = id < ID_LIMIT ? peer.exports.get(id)?.offer : peer.named(this.names[id - ID_LIMIT]);
    if (found === undefined)
      throw new ReferenceFault('OBJECT_GONE', 'the reference has been released or unbound');
    const wanted = peer.contractFor(shape, this.enclosing.errors);
    if (shape.kind !== found.kind || shape.kind === 'stream' || !standsIn(found.contract, wanted)) {
      throw new ValueError(
        `expected a reference to a ${quote(wanted.name)}, got one to a ${quote(found.contract.name)}`,
      );
    }
    return found.object;
  }
}

/**
 * Whether an object that was given out under one contract may come back under another. Otherwise a peer could pass
 * it off as something else, or have it given out again with more of it exposed.
 */
export function standsIn(given: Service, wanted: Service): boolean {
  if (given === wanted) return true;
  const methods = Object.entries(wanted.methods);
  // A contract without methods is a token, which only its name tells from others.
  if (methods.length === 0) return given.name === wanted.name;
  return methods.every(
    ([name, method]) =>
      Object.hasOwn(given.methods, name) &&
      findMismatch(given.methods[name], describe(method).json) === undefined,
  );
}
