import { type Failure, messageOf, refusal } from '../../contract/errors.js';
import { hashKey } from '../../contract/key.js';
import { FailureError } from '../../dispatch/failure-error.js';
import type { AcceptedCall, CallSource } from '../../server/call.js';
import type { Histogram } from '../../server/meters.js';
import { MAX_MOUNTED } from '../../server/native/handshake.js';
import type { Durability } from '../../server/pipeline.js';
import type { PollManager } from '../../server/poll-manager.js';
import { recordOwnerOf } from '../../session/call-id.js';
import type { Clock } from '../../session/clock.js';
import { Flag } from '../../session/outgoing-call.js';
import type { ShardExtension, ShardObserver } from '../../shard/extension.js';
import { batchedReads } from '../batched-reads.js';
import { Gauges } from '../gauges.js';
import { Delivery, type EngineQuestion, type StateTerms } from '../link.js';
import type { Changes, StoreConnection, StoreStatus } from '../store.js';
import { Tenures } from '../tenures.js';
import { decodeUntyped } from '../untyped.js';
import { Catalog } from './catalog.js';
import { DeliveryCalls } from './delivery-calls.js';
import { ClusterInbox, LoneInbox } from './inbox.js';
import { MAX_CRASHES } from './message-lane.js';
import { MessagePump } from './message-pump.js';
import { RecordPruner } from './record-pruner.js';
import { ShardLink } from './shard-link.js';
import { SlotClaims, WHOLE_STORE } from './slot-claims.js';
import { StoreWriter } from './store-writer.js';

export interface EngineStats {
  readonly commits: number;
  readonly failedCommits: number;
  readonly committedCalls: number;
  readonly commitLatency: Histogram;
  readonly caches: readonly Gauges['cache'][];
  readonly status: StoreStatus;
}

/** What the engine needs of the cluster that its server is in. */
export interface EngineCluster {
  readonly slots: number;
  /** Whether the slots that the server has been given are certain to be its own still. */
  leaseHolds(): boolean;
  /** Has `wake` called on the servers that own these slots. It may be lost. */
  wakeOwners(slots: Iterable<number>): void;
}

// A death that no handler can be blamed for, as in an interceptor, must not be repeated for ever.
const MAX_INTERRUPTIONS = 20;

/** The engine's half on the poll manager. It joins the shards to the store, and runs again what a dead shard had started. */
export class StateEngine implements ShardExtension, Durability {
  readonly data: StateTerms;
  private readonly tenures: Tenures;
  private readonly claims: SlotClaims;
  private readonly writer: StoreWriter;
  private readonly catalog: Catalog;
  private readonly pruner: RecordPruner;
  private readonly calls: DeliveryCalls;
  private readonly pump: MessagePump;
  private readonly gauges: Gauges[];
  private readonly links: ShardLink[] = [];
  /** Settles once the services of shard 0, which runs them all, have been checked against the store. */
  private readonly registration: Promise<void>;
  private register!: (registration: Promise<void>) => void;

  /**
   * @param wallClock As `Date.now`.
   * @param clock For its own timers, such as the pause before a message is tried again.
   */
  constructor(
    private readonly manager: PollManager,
    connection: StoreConnection,
    shards: number,
    wallClock: () => number,
    private readonly cluster?: EngineCluster,
    clock: Clock = manager.clock,
  ) {
    const { log, instance, settings, pipeline } = manager;
    const exposesErrors = settings.exposeErrors === 'all';
    const isInCluster = cluster !== undefined;
    const tenures = (this.tenures = Tenures.create(cluster?.slots ?? 1));
    const claims = (this.claims = new SlotClaims(connection, {
      tenures,
      instance,
      isInCluster,
      leaseHolds: () => cluster?.leaseHolds() ?? true,
      nextSessionId: () => manager.sessions.nextId,
      onGained: () => this.pump.wake(),
    }));
    const writer = (this.writer = new StoreWriter(connection, claims, {
      clock,
      wallClock,
      log,
      isInCluster,
      exposesErrors,
    }));
    const read = batchedReads(clock, (queries) => writer.read(queries));
    const calls = (this.calls = new DeliveryCalls(manager));
    this.catalog = new Catalog(writer, read, isInCluster);
    this.pruner = new RecordPruner(clock, wallClock, writer, () => pipeline.liveCalls);
    const terms = { clock, wallClock, log, read, writer, calls, tenures };
    const inbox = isInCluster
      ? new ClusterInbox(terms, claims, (slots) => this.wakeOwners(slots))
      : new LoneInbox(terms);
    this.pump = new MessagePump(terms, inbox, () => this.pruner.expire());
    this.gauges = Array.from({ length: shards }, () => new Gauges());
    this.data = {
      storeId: connection.id,
      limits: settings.limits,
      isInCluster,
      tenures: tenures.memory,
      gauges: this.gauges.map(({ memory }) => memory),
    };
    this.registration = new Promise((resolve) => (this.register = resolve));
    // `serve` reports it, unless a shard has failed to load first.
    this.registration.catch(() => {});
  }

  /** See `StoreWriter`. */
  get problem(): string | undefined {
    return this.writer.problem;
  }

  /** Outside a cluster, takes the store over. It comes before the shards start. */
  async claim(): Promise<void> {
    if (this.cluster !== undefined) return;
    this.claims.want(WHOLE_STORE);
    await this.claims.claimMissing();
  }

  /** The cluster has given the server this slot. */
  takeSlot(slot: number): void {
    this.writer.claim(slot);
  }

  /** From now on nothing commits for this slot. */
  releaseSlot(slot: number): void {
    this.claims.release(slot);
  }

  /** Another server has committed messages to this one's keys. */
  wake(): void {
    this.pump.wake();
  }

  /** Comes once the shards have loaded their modules. It rejects if those do not fit the store. */
  async serve(): Promise<void> {
    const { registry, pipeline } = this.manager;
    await this.registration;
    const names = this.catalog.all.map(({ name }) => name);
    if (names.length > MAX_MOUNTED)
      throw new RangeError(`A server can have at most ${MAX_MOUNTED} stateful services`);
    for (const name of names) {
      const endpoints = [...registry.directory.listings.get(name)!.entries.values()];
      for (const endpoint of endpoints)
        Object.assign(endpoint, { remembersCaller: true, isRepeatable: !endpoint.hasReferences });
      this.calls.addService(name, endpoints[0].shards);
    }
    registry.store = { id: this.data.storeId, objectHashes: names.map(hashKey) };
    pipeline.durability = this;
    this.pump.start();
  }

  /** The server has begun to close, so the messages that are not under way stay in the store. */
  drain(): void {
    this.pump.stop();
  }

  /** Undoes `drain`, provided that no message was under way then, and that `clock` has run no timer since. */
  resume(): void {
    this.pump.start();
  }

  /** Comes after the shards have stopped. */
  async close(): Promise<void> {
    this.pump.stop();
    this.manager.pipeline.durability = this.manager.registry.store = undefined;
    void this.pruner.prune();
    this.pruner.stop();
    await this.writer.close();
  }

  stats(): EngineStats {
    const { commits, failedCommits, committedCalls, latency: commitLatency } = this.writer;
    const caches = this.gauges.map(({ cache }) => cache);
    return { commits, failedCommits, committedCalls, commitLatency, caches, status: this.pump.status };
  }

  observe(post: (body: unknown) => void): ShardObserver {
    const shard = this.links.length;
    const link = new ShardLink(this.writer, this.gauges[shard], post, {
      answer: (question) => this.answer(question, shard),
      committed: (changes) => this.committed(changes),
    });
    this.links.push(link);
    return link;
  }

  onInterrupted(call: AcceptedCall, death: Failure): Failure | undefined {
    const isBlamed = this.links[call.executor!.index - 1].suspects.has(call.ticket);
    const unknown: Failure = { ...death, outcome: 'unknown' };
    if (call.endpoint.method === Delivery.methods.deliver) return isBlamed ? death : unknown;
    if (!call.isRepeatable) return death;
    // A handler that was running had found that no earlier run has committed, and has not committed itself.
    if (isBlamed && ++call.blames >= MAX_CRASHES) {
      call.mayHaveRun = false;
      return refusal(
        'SHARD_CRASHED',
        `${death.detail}. That has happened ${MAX_CRASHES} times, and nothing was changed.`,
      );
    }
    if (call.cancelled || ++call.interruptions > MAX_INTERRUPTIONS) return unknown;
    call.mayHaveRun = true;
    // It has passed its slot's gate in its turn, and must not wait for its client to resume the slot.
    if (this.cluster !== undefined) call.flags &= ~Flag.ROUTED;
    call.flags |= Flag.RESENT | (call.blames === MAX_CRASHES - 1 ? Flag.SUSPECT : 0);
    return undefined;
  }

  onSettled({ idPrefixes }: CallSource, callNumber: number): void {
    this.pruner.clientSettled(recordOwnerOf(idPrefixes), callNumber);
  }

  private async answer(question: EngineQuestion, shard: number): Promise<unknown> {
    if (question.type === 'samePrincipal') {
      const [earlier, later] = [question.earlier, question.later].map((octets) => decodeUntyped(octets));
      return this.manager.settings.authenticator?.isSame(earlier, later) === true;
    }
    if (question.type === 'refresh') return this.catalog.refresh().then(() => this.catalog.all);
    const isRestart = this.manager.pipeline.durability === this;
    const register = (): Promise<void> => this.catalog.register(question.services);
    // Only shard 0 asks the store, so that a fault of it fails the start, and not one shard for good.
    const registration = shard === 0 ? register() : this.registration.then(register);
    if (shard === 0) this.register(registration);
    try {
      await Promise.all([registration, this.registration]);
      return this.catalog.all;
    } catch (error) {
      if (isRestart) this.manager.log.write('error', messageOf(error), { shard });
      throw new FailureError(refusal('CONTRACT_MISMATCH', messageOf(error)));
    }
  }

  private committed({ operations, records }: Changes): void {
    this.pruner.recorded(records);
    const slots = new Set<number>();
    for (const operation of operations) {
      if (operation.type !== 'send') continue;
      const { message, dueAt, senderHash } = operation;
      slots.add(this.tenures.slotOf(dueAt === undefined ? message.hash : senderHash!));
    }
    this.wakeOwners([...slots]);
  }

  private wakeOwners(slots: readonly number[]): void {
    const elsewhere = slots.filter((slot) => this.tenures.of(slot) === 0);
    if (elsewhere.length < slots.length) this.pump.wake();
    if (elsewhere.length > 0) this.cluster?.wakeOwners(elsewhere);
  }
}
