import type { CodecLimits } from '../../codec/writer.js';
import type { Failure } from '../../contract/errors.js';
import type { Service } from '../../contract/service.js';
import type { Context } from '../../dispatch/context.js';
import { FailureError } from '../../dispatch/failure-error.js';
import { Handler } from '../../dispatch/handler.js';
import type { Clock } from '../../session/clock.js';
import type { ExtensionHost, ThreadFeature } from '../../shard/extension.js';
import type { Program } from '../../shard/program.js';
import { batchedReads } from '../batched-reads.js';
import type { Definition } from '../definition.js';
import { Gauges } from '../gauges.js';
import {
  type AddresseeValue,
  type Answer,
  type Asked,
  Delivery,
  type EnvelopeValue,
  type Question,
  type Registered,
  type StateTerms,
} from '../link.js';
import { Tenures } from '../tenures.js';
import { Committer } from './committer.js';
import { DeliveryRun, type DeliveryTerms } from './deliveries.js';
import { Idempotency } from './idempotency.js';
import { KeyCache } from './key-cache.js';
import { KeyRunner } from './key-runner.js';
import { ResentCalls } from './resent-calls.js';
import { Senders } from './senders.js';
import { type CallTerms, StatefulCall } from './stateful-call.js';
import { StoredService } from './stored-service.js';

export interface ShardStateSettings {
  readonly shard: number;
  readonly clock: Clock;
  /** As `Date.now`. */
  readonly wallClock: () => number;
  readonly limits: CodecLimits;
  readonly sendStacks: boolean;
  readonly isIntercepted: boolean;
}

/** The engine's half on one shard. It makes the handlers of stateful services, and talks to the poll manager's half. */
export class ShardState implements ThreadFeature {
  /** Called when what had not committed has been undone, because a slot has moved. */
  onMoved: () => void = () => {};
  private readonly services = new Map<string, StoredService>();
  private readonly terms: CallTerms & DeliveryTerms;
  private readonly senders: Senders;
  private readonly tenures: Tenures;
  /** By id. */
  private readonly asked = new Map<number, (failure: Failure | undefined, value: unknown) => void>();
  private lastId = 0;
  private post: ExtensionHost['post'] | undefined;
  /** No key is loaded until this has resolved. */
  private registration: Promise<void> | undefined;
  /** The last reading of the schemas. It has all those that wrote a slot before this tenure. */
  private refreshed: { readonly tenure: number; readonly done: Promise<void> } | undefined;

  constructor(terms: StateTerms, settings: ShardStateSettings) {
    const { storeId, limits, gauges: memories, isInCluster } = terms;
    const tenures = (this.tenures = new Tenures(terms.tenures));
    const { clock, wallClock, sendStacks } = settings;
    const gauges = new Gauges(memories[settings.shard]);
    const cache = new KeyCache(limits.maxStateCacheBytes / memories.length, clock, gauges);
    const committer = new Committer(
      clock,
      cache,
      tenures,
      (question, onAnswer) => this.ask(question, onAnswer),
      () => this.onMoved(),
    );
    const read = batchedReads(clock, async (queries) => {
      await this.registration;
      return (await this.answerTo({ type: 'read', queries })) as unknown[];
    });
    const senders = (this.senders = new Senders({ limits, wallClock }));
    const awaitTenure = (hash: number): Promise<number> => this.awaitTenure(hash);
    const shared = { clock, cache, committer, read, limits, awaitTenure };
    this.terms = {
      ...shared,
      storeId,
      isInCluster,
      refreshSchemas: () => this.learnSchemas({ type: 'refresh' }),
      sendStacks,
      codecLimits: settings.limits,
      isIntercepted: settings.isIntercepted,
      runner: new KeyRunner({ ...shared, gauges, senders, tenures }),
      resent: new ResentCalls(clock, committer, read, tenures),
      idempotency: new Idempotency({
        ...shared,
        wallClock,
        isSamePrincipal: (earlier, later) => this.answerTo({ type: 'samePrincipal', earlier, later }),
      }),
    };
  }

  get busy(): boolean {
    return !this.terms.committer.isIdle;
  }

  /** See `StatefulHost`. */
  serve(name: string, contract: Service, definition: object): object {
    const service = new StoredService(name, contract, definition as Definition);
    this.services.set(name, service);
    return Object.fromEntries(
      Array.from(service.methods.values(), (method) => [
        method.name,
        (...args: unknown[]) =>
          new StatefulCall(this.terms, service, method, args, args.pop() as Context).start(),
      ]),
    );
  }

  /** Adds the handler that delivers messages. See `Registry.addHidden`. */
  complete<Loaded extends Pick<Program, 'handlers'>>(program: Loaded): Loaded {
    const deliver = (to: AddresseeValue, envelopes: EnvelopeValue[], context: Context): unknown =>
      new DeliveryRun(this.terms, this.services.get(to.service)!, to, context).deliver(envelopes);
    const keyHasher = ([to]: readonly unknown[]): number => (to as AddresseeValue).hash;
    const settings = { name: undefined, shards: 0, interceptors: [], isStateful: true, keyHasher };
    return {
      ...program,
      handlers: [...program.handlers, new Handler(Delivery, 'deliver', deliver as never, settings)],
    };
  }

  /** Its modules have loaded. */
  attach({ post }: ExtensionHost): this {
    this.post = post;
    const services = Array.from(this.services.values(), (service) => service.declare());
    this.registration = this.learnSchemas({ type: 'register', services });
    // The poll manager reports the failure, and each call gets it when it loads its key.
    this.registration.catch(() => {});
    return this;
  }

  onMessage(body: unknown): void {
    const { id, value, failure } = body as Answer;
    const onAnswer = this.asked.get(id)!;
    this.asked.delete(id);
    onAnswer(failure, value);
  }

  sessionEnded(sessionId: number): void {
    this.terms.resent.sessionEnded(sessionId);
  }

  private async learnSchemas(question: Question): Promise<void> {
    const registered = (await this.answerTo(question)) as Registered[];
    for (const each of registered) this.services.get(each.name)?.registered(each);
    this.senders.registered(registered);
  }

  private async awaitTenure(hash: number): Promise<number> {
    const { tenures } = this;
    let tenure;
    while ((tenure = tenures.of(hash)) === 0)
      await this.answerTo({ type: 'tenure', slot: tenures.slotOf(hash) });
    if (!this.terms.isInCluster) return tenure;
    if (this.refreshed === undefined || this.refreshed.tenure < tenure) {
      this.refreshed = { tenure: tenures.latest, done: this.terms.refreshSchemas() };
      this.refreshed.done.catch(() => (this.refreshed = undefined));
    }
    await this.refreshed.done;
    return tenure;
  }

  private ask(question: Question, onAnswer: (failure: Failure | undefined, value: unknown) => void): void {
    const id = ++this.lastId;
    this.asked.set(id, onAnswer);
    this.post!({ id, question } satisfies Asked);
  }

  private answerTo(question: Question): Promise<unknown> {
    return new Promise((resolve, reject) =>
      this.ask(question, (failure, value) =>
        failure === undefined ? resolve(value) : reject(new FailureError(failure)),
      ),
    );
  }
}
